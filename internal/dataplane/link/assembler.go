package link

import (
	"math"

	"golang.org/x/net/bpf"
)

// A target names a place in a filter program.
type target string

// An assembler lets a classic BPF program jump to names instead of distances.
type assembler struct {
	program []bpf.Instruction
	waiting map[target][]int // the jumps to each place that is still ahead
}

func (a *assembler) do(instructions ...bpf.Instruction) {
	a.program = append(a.program, instructions...)
}

// jumpIf jumps if the accumulator passes the test.
func (a *assembler) jumpIf(test bpf.JumpTest, value uint32, to target) {
	a.waiting[to] = append(a.waiting[to], len(a.program))
	a.do(bpf.JumpIf{Cond: test, Val: value})
}

func (a *assembler) jump(to target) { a.jumpIf(bpf.JumpGreaterOrEqual, 0, to) }

// here gives the next instruction a name, for the jumps to it so far.
func (a *assembler) here(name target) {
	for _, at := range a.waiting[name] {
		skip := len(a.program) - at - 1
		if skip > math.MaxUint8 {
			panic("link: a filter jump is too long")
		}
		jump, _ := a.program[at].(bpf.JumpIf)
		jump.SkipTrue = uint8(skip)
		a.program[at] = jump
	}
	delete(a.waiting, name)
}
