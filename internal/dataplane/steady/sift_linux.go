package steady

import (
	"fmt"
	"strconv"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/net/bpf"
)

// Sift returns a socket filter that passes what a classic one does, but for the packets that the
// kernel expects. The descriptor stays open until Close.
func (e *Engine) Sift(classic []bpf.Instruction) (fd int, err error) {
	instructions, err := translate(classic, e.objects.LspoamSifter)
	if err != nil {
		return 0, err
	}
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "lspoam_link", Type: ebpf.SocketFilter, Instructions: instructions, License: "Apache-2.0"})
	if err != nil {
		return 0, fmt.Errorf("the kernel refuses the link's filter: %w", err)
	}
	e.opened = append(e.opened, program)
	return program.FD(), nil
}

// The classic registers, and the one in which loads from the packet look for it.
const regA, regX, regPacket = asm.R0, asm.R7, asm.R6

var (
	// Where struct __sk_buff has these.
	fields = map[bpf.Extension]int16{bpf.ExtType: 4, bpf.ExtProto: 16, bpf.ExtVLANTagPresent: 20, bpf.ExtVLANTag: 24}
	sizes  = map[int]asm.Size{1: asm.Byte, 2: asm.Half, 4: asm.Word}
	alus   = map[bpf.ALUOp]asm.ALUOp{bpf.ALUOpAdd: asm.Add, bpf.ALUOpMul: asm.Mul, bpf.ALUOpAnd: asm.And, bpf.ALUOpShiftRight: asm.RSh}
	jumps  = map[bpf.JumpTest]asm.JumpOp{
		bpf.JumpEqual: asm.JEq, bpf.JumpNotEqual: asm.JNE, bpf.JumpGreaterThan: asm.JGT, bpf.JumpGreaterOrEqual: asm.JGE, bpf.JumpBitsSet: asm.JSet,
	}
)

// translate knows the instructions that the links use. Where those pass a frame, the result asks the program in next.
func translate(classic []bpf.Instruction, next *ebpf.Map) (asm.Instructions, error) {
	all := asm.Instructions{asm.Mov.Reg(regPacket, asm.R1), asm.Mov.Imm(regA, 0), asm.Mov.Imm(regX, 0)}
	for i, instruction := range classic {
		var part asm.Instructions
		known := true
		switch in := instruction.(type) {
		case bpf.LoadExtension:
			part, known = asm.Instructions{asm.LoadMem(regA, regPacket, fields[in.Num], asm.Word)}, fields[in.Num] != 0
			if in.Num == bpf.ExtProto {
				part = append(part, asm.HostTo(asm.BE, regA, asm.Half))
			}
		case bpf.LoadConstant:
			part, known = asm.Instructions{asm.Mov.Imm32(regX, int32(in.Val))}, in.Dst == bpf.RegX
		case bpf.LoadAbsolute:
			part = asm.Instructions{asm.LoadAbs(int32(in.Off), sizes[in.Size])}
		case bpf.LoadIndirect:
			part = asm.Instructions{asm.LoadInd(regA, regX, int32(in.Off), sizes[in.Size])}
		case bpf.ALUOpConstant:
			op, ok := alus[in.Op]
			part, known = asm.Instructions{op.Imm32(regA, int32(in.Val))}, ok
		case bpf.ALUOpX:
			op, ok := alus[in.Op]
			part, known = asm.Instructions{op.Reg32(regA, regX)}, ok
		case bpf.TAX:
			part = asm.Instructions{asm.Mov.Reg32(regX, regA)}
		case bpf.TXA:
			part = asm.Instructions{asm.Mov.Reg32(regA, regX)}
		case bpf.JumpIf:
			op, ok := jumps[in.Cond]
			part, known = asm.Instructions{op.Imm32(regA, int32(in.Val), strconv.Itoa(i+1+int(in.SkipTrue)))}, ok && in.SkipFalse == 0
		case bpf.RetConstant:
			if in.Val != 0 {
				part = asm.Instructions{asm.Mov.Reg(asm.R1, regPacket), asm.LoadMapPtr(asm.R2, next.FD()), asm.Mov.Imm(asm.R3, 0), asm.FnTailCall.Call()}
			}
			part = append(part, asm.Mov.Imm32(regA, int32(in.Val)), asm.Return())
		default:
			known = false
		}
		if !known {
			return nil, fmt.Errorf("the link's filter has an instruction with no translation: %v", instruction)
		}
		part[0] = part[0].WithSymbol(strconv.Itoa(i))
		all = append(all, part...)
	}
	return all, nil
}
