"""Agents whose nodes bring their own files, as the coordinator's scenario sees them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..protocols.wire.control import Profile
from .data import DataSets
from .fields import Fields
from .variables import Variables


@dataclass
class PrivateAgents:
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    is_draft: bool = False
    """Whether the nodes have yet to say what they bring, so that any agent without a cost may be one."""

    def profile(self, name: str, entry: Fields) -> Profile | None:
        if self.awaits(entry) and not any(
            key in entry for key in ("cost", "constraints", "uses", "variables")
        ):
            return Profile(least_size=1)
        return self.profiles.get(name)

    def awaits(self, entry: Fields) -> bool:
        """Whether this agent's node may yet bring a file of its own."""
        return self.is_draft or not (entry.flag("present", True) or entry.text("name") in self.profiles)


def admit(profile: Profile, entry: Fields, variables: Variables, data: DataSets) -> None:
    """Hold the scenario to what an agent's own file says."""
    own = entry.relabelled(f"{entry.where}its own file: ")
    if profile.shared is not None:
        own.fail("variables", 'named variables need a scenario of kind = "partitioned"')
    data.adopt(profile.agreement, profile.columns_are_chosen, own, variables)
    if profile.size:
        variables.claim(profile.size, own, "")
    variables.at_least(profile.least_size, own, "")
