"""From table to table: filters, joins, dates, ADaM, costing, EQ-5D and codes for missing values."""
