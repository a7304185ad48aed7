"""What a user does with a fitted regression: reads its table, and predicts new rows."""
