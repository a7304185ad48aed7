"""The scenarios that `peeropt init` copies. This folder is installed as `peeropt.examples`."""
