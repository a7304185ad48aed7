"""A live network: the same agents solve one problem after another. Each problem is a *sample*.

A sample is a whole run of its own. Its messages carry a number made from the sample's count and from who
takes part, in place of the run's. So an agent computes only with those that are in the same sample, with
the data that each gave to it, and a late message or a slow agent can delay a verdict but never lend it to
another sample. What carries over (`program.warm`) is only a guess.

Beside those messages, neighbours exchange *notices*: which sample each is in, and how its last one ended.
They serve as heartbeats, pass on a verdict that was lost, and tell an agent that it has come too late.

| file | job |
| --- | --- |
| `sampler` | One agent's samples, their deadlines, and the notices. It is told who takes part. |
| `seats`, `member` | Agents that find out among themselves who takes part, as they come and go. |
"""
