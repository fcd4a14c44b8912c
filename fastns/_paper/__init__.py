"""The iterations of the paper, exactly as written, and what runs them.

The series are in horner.py and factorized.py, and the recursive update of ω_k is in
recursive_omega.py. Each method has a file of its name.

A method is its equations. They run once, on the symbols of program.py, and record a
*program* of products and sums. running/execution.py interprets that on a tile, with
independent parts on threads, and running/in_lanes.py in lanes. For a long stack of the
smallest orders, `traced/` writes it out as one kernel, and leaves an item in doubt to
the interpreter. All three stop by the one rule in stopping.py.

To add a method:

1. Write `start` and `step` in a new file. double.py shows parts side by side. A new
   matrix needs a name in program.py.
2. Give it a code and a row in recipes.py.
3. Declare it in api.py, and add its recurrence to `fastns.models`.
4. Test it against that recurrence in tests/paper/test_methods.py.
"""
