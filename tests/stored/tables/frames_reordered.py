from pathlib import Path

import pandas

import peeropt

table = pandas.read_csv(Path(__file__).with_name("data.csv"))
north, south = table[:15], table[15:]
for columns in (["age", "dose"], ["dose", "age"]):
    agents = [
        {
            "name": "north",
            "cost": {"kind": "least-squares", "data": north[["age", "dose"]], "target": north["income"]},
        },
        {
            "name": "south",
            "cost": {"kind": "least-squares", "data": south[columns], "target": south["income"]},
        },
    ]
    result = peeropt.simulate(peeropt.Scenario(agents=agents))
    print(result.status, result.x, result.warnings)
