"""What a plan is written as: report, tables and summary."""
