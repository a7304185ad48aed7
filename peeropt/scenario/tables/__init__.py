"""From a site's table, as it is, to the rows of a data term.

| file | job |
| --- | --- |
| `source` | Finds the table that `data` stands for, and its columns. |
| `records` | Reads the columns that the term uses, and refuses all unusable ones in one message. |
| `identifiers` | Spots a feature that only numbers or identifies the rows. |
| `columns`, `levels`, `classes` | What the sites must agree on. |
| `guard` | A site's least numbers of rows. |
| `data_set` | Makes the term, once all is agreed. |
"""
