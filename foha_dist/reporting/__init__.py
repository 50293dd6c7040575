"""What people read: the tables, figures and page that follow from stored trials."""
