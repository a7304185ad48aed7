"""What `make test` leaves to `make test-all`, besides the tests that are marked `slow` where they stand.

Each entry is a part of a test's name, parameters included. Every file keeps some tests.
"""

import re

# In these files only the named tests are quick: most of theirs start processes or take many steps.
ONLY = {
    "numerical/test_papers_convergence.py": [
        "unequal_clocks[block-trap]",
        "unequal_clocks[nonconvex-qp]",
        "-1]",
        "projected-flow-log",
        "random_blocks",
    ],
    "system/test_agent_files.py": ["one_class_each"],
    "system/test_docs.py": ["links_resolve"],
    "system/test_live.py": ["a_pipe"],
    "system/test_network.py": ["a_frozen_agent", "a_crash"],
    "system/test_nodes.py": ["come_and_go"],
    "system/test_processes.py": ["eight_processes", "a_signal", "a_killed_agent", "start_in_any_order"],
    "system/test_recovery.py": ["two_killed_agents", "an_interrupted_run", "the_survivors"],
    "system/test_report.py": ["a_good_run", "a_bad_file", "no_run"],
    "system/test_security.py": ["only_a_neighbour", "each_folder", "does_not_listen"],
    "system/test_stored.py": ["finished-run", "checkpoints[consensus]", "checkpoints[blocks]"],
}
# In these the named tests are slow.
ALL_BUT = {
    "numerical/test_blocks.py": ["a_hundred_thousand"],
    "numerical/test_central.py": ["verify_adds", "compare_reports"],
    "numerical/test_central_inputs.py": ["maros_meszaros", "optimal_power_flow", "thousands", "needs_ipopt"],
    "numerical/test_papers_failures.py": ["one_way_rings[5-1]", "a_constant_step"],
    "numerical/test_real_problems.py": ["charging"],
    "numerical/test_timing.py": ["only_lockstep_waits", "the_same_seed"],
    "numerical/test_wide.py": ["a_hundred_thousand"],
    "system/test_telemetry.py": ["a_new_coordinator", "a_resumed_run"],
    "unit/test_check.py": ["the_step_limit_separates"],
    "unit/test_deploy.py": [
        "a_split_by_column",
        "files_of_every_type",
        "python_terms",
        "only_a_name",
        "the_users_method",
        "a_coupled_scenario",
        "a_blocks_scenario",
    ],
    "unit/test_scenario.py": ["bad_input_gets_one_message"],
}
# These cases of the above stay in.
SAMPLES = ["exit_code_2[malformed]", "exit_code_2[unknown key]", "exit_code_2[disconnected]"]

# CI must end within half an hour. It runs these tests up to this seed, and leaves out the cases below.
CI_SEEDS = {
    "test_random_graphs": 3,
    "test_random_problems_converge": 19,
    "test_random_mixtures_converge": 8,
    "test_random_flanks_converge": 14,
    "test_random_conflicts_are_found": 21,
    "test_every_run_ends_at_the_right_answer_or_says_why_not": 50,
    "test_every_schedule_of_faults_ends_rightly": 100,
    "test_no_verdict_is_for_stale_data": 8,
    "test_a_stationary_start_of_a_cost_that_curves_down_is_left_for_a_local_minimum": 20,
    "test_disguised_problems_end_rightly_with_a_certificate": 20,
}
LONGEST = [
    "unequal_clocks[block-qp]",
    "unequal_clocks[heavy-ball]",
    "sets_itself_well[32-",
    "unequal_clocks[two-surfaces]",
    "travel_as_vectors[l1]",
    "memory_stays_flat",
    "own_modules[git]",
    "sixty_generators",
    "runtimes_and_faults[breast-cancer]",
    "256_agents",
    "does_not_converge_comes_to_rest",
    "far bounds that make the start too bold-auto",
    "a slope that a far x hides-auto",
    "and_by_the_coordinator[a]",
    "and_by_the_coordinator[b]",
    "travel_as_vectors[l2]",
    "the_control_loop_runs_as_separate",
    "the_checked_in_example_comes_up",
]


def is_exhaustive(name):
    seeded = re.fullmatch(r"(\w+)\[(?:.*-)?(\d+)\]", name)
    if seeded and seeded[1] in CI_SEEDS:
        return int(seeded[2]) > CI_SEEDS[seeded[1]]
    return any(part in name for part in LONGEST)


def is_slow(file, name):
    if any(part in name for part in SAMPLES):
        return False
    if file in ONLY:
        return not any(part in name for part in ONLY[file])
    return any(part in name for part in ALL_BUT.get(file, ()))
