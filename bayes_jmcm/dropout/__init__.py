"""What those who left would have done: imputation under other assumptions than missing at random.

`grid` lays out every planned visit, `events` says which of the `strategies` holds where, and the
`imputer` fills in the responses. `imputation` returns them as tables, and `analysis` pools an
`ancova` of them.
"""
