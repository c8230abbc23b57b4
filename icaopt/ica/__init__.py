"""The imperialist competitive algorithm alone: a box and a batch cost function. It knows nothing of designs.

A *country* is a point of the unit cube. The best countries start as *imperialists*, and share the others out as
*colonies*; an imperialist and its colonies are an *empire*. One iteration does this:

1. Assimilation. A colony c moves to c + u·(imperialist − c), with u ~ U(−1, β − 1) in each coordinate.
2. Revolution. Some countries have some of their coordinates shaken.
3. Local search. Imperialists try small steps, and the best country follows up its last gain.
4. Exchange. A colony that has become better than its imperialist takes its place.
5. Uniting. Two empires whose imperialists have met become one.
6. Competition. An empire's total cost is that of its imperialist plus ζ times the mean of its colonies'. The
   weakest empire loses a colony to another, and collapses when it has next to none left.

So empires explore separate basins, and the population gathers in the better ones. Steps 1 to 3 are the `moves`.
They are scored in one batch, and each is kept only if it improves. Steps 4 to 6 are `politics`. `engine.populate`
sets up a `World`, and `engine.advance` runs one iteration. β is ``assimilation``, and ζ is ``colony_weight``.

References
----------
Atashpaz-Gargari and Lucas (2007). Imperialist competitive algorithm: an algorithm for optimization inspired by
imperialistic competition. IEEE Congress on Evolutionary Computation, 4661-4667.

Masoudi, Holling and Wong (2017). Application of imperialist competitive algorithm to find minimax and standardized
maximin optimal designs. Computational Statistics & Data Analysis 113, 330-345.
"""
