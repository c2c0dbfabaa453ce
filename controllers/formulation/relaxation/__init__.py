"""Relaxation in order: when the margins do not fit, the most cautious tier is given up first.

One penalised slack would let even the forecast leave the band once the margins exceed it, so that more
caution gave less safety. The order is kept in one of two ways:

- `lexicographic` solves a stage for each tier and minimises cost last. It is exact, and suits one period.
- `priced` makes each tier far dearer than the next within one program, which suits many periods.
"""
