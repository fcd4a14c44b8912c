"""Makes one kernel for a stack from a plain function of one item.

1. recording/watching.py runs the function on the user's own objects, with substitutes
   for the names that refuse symbols, and notes as *guards* what it has read.
2. Its arguments are the symbols of recording/arrays.py, which hold each entry's place
   in a list of real steps, so that NumPy does the indexing and joining. To add one of
   NumPy's functions, enter it in `ENTRYWISE`, or use `rule_for`.
3. It runs once for each *path* through its branches (recording/paths.py). learning.py
   finds the paths that items take; an item on any other is left.
4. A solve or a decomposition is recorded as a call of its `Operation`, so it keeps its
   own stages and statuses, and adds nothing to the time to compile.
5. kernels/schedule.py drops what is not needed, and cuts the rest at the calls into
   *segments* for the tracer. The schedule's text is the key in the cache.
6. kernels/running.py, one stage of the driver, takes a *stretch* of items that fits in
   the cache through segments and calls in turn.
7. plain.py compares a new kernel with the plain function on a few items, and has that
   function answer any item that is left.
"""
