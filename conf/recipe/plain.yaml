# @package _global_
# Each group as its own file has it. Presets and init= build on this.
