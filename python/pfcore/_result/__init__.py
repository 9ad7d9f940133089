"""The result of a run, with its error bars, intervals and plot."""
