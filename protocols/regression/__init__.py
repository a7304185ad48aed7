"""What a statistician needs of a fit beyond x, worked out among the agents once a method has stopped.

The leader asks, and the others answer with sums over their rows: a value, a gradient, a Hessian. No row
leaves its site. Only the leader decides what to ask next, so rounding cannot make two agents disagree on
how many waves there are.

| file | job |
| --- | --- |
| `poll` | The leader's questions, and an agent's answers. |
| `span` | Which directions the columns span, in a basis that makes them orthonormal. |
| `separation` | The search for a direction along which the likelihood rises for ever. |
| `assessment` | The leader's part: Newton's last steps, the standard errors and the deviance. |
"""
