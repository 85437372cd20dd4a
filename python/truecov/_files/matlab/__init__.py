"""The files of MATLAB and Octave."""
