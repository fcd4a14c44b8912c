"""Chooses the attempts that each item gets: layouts, precisions and rescalings."""
