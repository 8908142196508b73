"""Forecasts from simulated paths: what is asked, the paths' dependence, and their reduction.

Terms used throughout:

- An *origin* is a point in time from which a forecast starts. *Step* 0 is the period after it.
- A *path* is one simulated future of all series. A *draw* of the parameters is one plausible set.
- A *level* is a probability, such as a quantile's. A *score* is a standard normal number.
- A *cell* is one number of an array; sizes in memory are counted in cells.
- A *block* is the paths that a model steps together, and a *chunk* a few periods of a block.
- A *cycle* is one block for each draw of the parameters, and a *batch* the cycles sorted together.
- A *group* is the origins that are simulated from one copy of a block's random numbers.

The sizes of blocks, chunks, batches and groups serve speed and memory, and change no result.
"""
