"""The parts of the benchmark. Each prints Markdown tables; `command.PARTS` names them."""
