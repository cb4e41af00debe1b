package fib

import (
	"encoding/binary"
	"maps"
	"math"
	"net/netip"
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// maxRanges keeps the filter short. More prefixes are merged into shorter ones.
const maxRanges = 200

// A span is the first 32 bits of a prefix of either IP version.
type span struct {
	address uint32
	bits    int
}

func spansOf(prefixes []netip.Prefix) []span {
	for most := 32; ; most-- {
		all := make(map[span]bool)
		for _, p := range prefixes {
			bits := min(p.Bits(), most)
			all[span{binary.BigEndian.Uint32(p.Addr().AsSlice()) & maskOf(bits), bits}] = true
		}
		if len(all) <= maxRanges {
			return slices.Collect(maps.Keys(all))
		}
	}
}

func maskOf(bits int) uint32 { return ^(math.MaxUint32 >> bits) }

// filterFor returns a socket filter that drops the news of IP routes which overlap none of
// those prefixes. So the kernel never wakes this process for the churn of a BGP table.
func filterFor(prefixes []netip.Prefix) ([]bpf.RawInstruction, error) {
	const (
		typeAt, familyAt, lengthAt = 4, unix.SizeofNlMsghdr, unix.SizeofNlMsghdr + 1
		attributesAt               = unix.SizeofNlMsghdr + unix.SizeofRtMsg
		destination                = 0 // a scratch word
	)
	pass, drop := bpf.RetConstant{Val: math.MaxUint32}, bpf.RetConstant{}
	// The filter loads in network order, and the header is in the host's.
	asLoaded := func(kind uint16) uint32 {
		return uint32(binary.BigEndian.Uint16(binary.NativeEndian.AppendUint16(nil, kind)))
	}
	program := []bpf.Instruction{
		bpf.LoadAbsolute{Off: typeAt, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: asLoaded(unix.RTM_NEWROUTE), SkipTrue: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: asLoaded(unix.RTM_DELROUTE), SkipTrue: 1},
		pass,
		bpf.LoadAbsolute{Off: familyAt, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: unix.AF_MPLS, SkipTrue: 1},
		pass,

		bpf.LoadConstant{Dst: bpf.RegA, Val: attributesAt},
		bpf.LoadConstant{Dst: bpf.RegX, Val: unix.RTA_DST},
		bpf.LoadExtension{Num: bpf.ExtNetlinkAttr},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: 0, SkipTrue: 1},
		pass, // a default route
		bpf.TAX{},
		bpf.LoadIndirect{Off: unix.SizeofNlAttr, Size: 4},
		bpf.StoreScratch{Src: bpf.RegA, N: destination},

		bpf.LoadAbsolute{Off: lengthAt, Size: 1},
		bpf.TAX{},
		bpf.JumpIf{Cond: bpf.JumpGreaterOrEqual, Val: 32, SkipFalse: 2},
		bpf.LoadConstant{Dst: bpf.RegA, Val: 0},
		bpf.Jump{Skip: 2},
		bpf.LoadConstant{Dst: bpf.RegA, Val: math.MaxUint32},
		bpf.ALUOpX{Op: bpf.ALUOpShiftRight},
		bpf.ALUOpConstant{Op: bpf.ALUOpXor, Val: math.MaxUint32},
		bpf.TAX{}, // the route's mask
	}
	// Two prefixes overlap if they agree in the bits that both have.
	for _, s := range spansOf(prefixes) {
		program = append(program,
			bpf.LoadScratch{Dst: bpf.RegA, N: destination},
			bpf.ALUOpConstant{Op: bpf.ALUOpXor, Val: s.address},
			bpf.ALUOpX{Op: bpf.ALUOpAnd},
			bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: maskOf(s.bits), SkipTrue: 1},
			pass,
		)
	}
	return bpf.Assemble(append(program, drop))
}
