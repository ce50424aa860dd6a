"""The algebra of linear forms, in which a model's maps are put together before their width is known."""
