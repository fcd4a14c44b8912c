"""Which attempts a stack or one matrix gets: layouts, precisions and rescalings."""
