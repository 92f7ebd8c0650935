-- Turns the objects of 0.2.0 into those of 0.3.0.
\echo Use "ALTER EXTENSION hll_ext UPDATE" to load this file. \quit
