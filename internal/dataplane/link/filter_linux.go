package link

import (
	"encoding/binary"
	"math"
	"net/netip"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

const (
	toPass   target = "pass"
	toReject target = "reject"
	toIPv4   target = "ipv4"
	toIPv6   target = "ipv6"
	toPorts  target = "ports"
)

// oamFilter returns a program that passes only OAM, so that user traffic is
// never copied: the G-ACh, and UDP with an OAM port to a loopback address or,
// under labels, to one of own.
//
// The program starts at the network header. X holds the offset of the header
// being read, so at the IP header it is zero if there were no labels.
func oamFilter(own []netip.Addr) []bpf.Instruction {
	a := &assembler{waiting: make(map[target][]int)}
	a.do(bpf.LoadExtension{Num: bpf.ExtType})
	a.jumpIf(bpf.JumpGreaterThan, unix.PACKET_MULTICAST, toReject) // another host's, or outgoing
	filterVLAN(a)
	a.do(bpf.LoadConstant{Dst: bpf.RegX}, bpf.LoadExtension{Num: bpf.ExtProto})
	a.jumpIf(bpf.JumpEqual, unix.ETH_P_IP, toIPv4)
	a.jumpIf(bpf.JumpEqual, unix.ETH_P_IPV6, toIPv6)
	a.jumpIf(bpf.JumpNotEqual, unix.ETH_P_MPLS_UC, toReject)
	filterLabels(a)
	filterIPv4(a, own)
	filterIPv6(a, own)

	a.here(toPorts)
	a.do(load(0, 2))
	a.jumpIf(bpf.JumpEqual, lspping.Port, toPass)
	a.jumpIf(bpf.JumpEqual, bfd.PortSeamless, toPass)
	a.do(load(2, 2))
	for _, port := range []uint32{bfd.PortSingleHop, bfd.PortMultihop, bfd.PortSeamless, lspping.Port} {
		a.jumpIf(bpf.JumpEqual, port, toPass)
	}
	a.here(toReject)
	a.do(bpf.RetConstant{})
	a.here(toPass)
	a.do(bpf.RetConstant{Val: math.MaxUint16})
	return a.program
}

// achMask leaves out the reserved byte, and the low byte of the channel type. Every
// channel that is run here is below 256.
const achMask = 0xff00ff00

// l2tpFilter returns a program that passes little but VCCV: a frame that has the
// sublayer with the V bit after a cookie of any of the three lengths. The session ID
// is at sessionAt, after an IPv4 header if there is one.
func l2tpFilter(ipv4Header bool, sessionAt uint32) []bpf.Instruction {
	a := &assembler{waiting: make(map[target][]int)}
	a.do(bpf.LoadConstant{Dst: bpf.RegX})
	if ipv4Header {
		a.do(bpf.LoadMemShift{})
	}
	for cookie := uint32(0); cookie <= 8; cookie += 4 {
		a.do(load(sessionAt+4+cookie, 4), alu(bpf.ALUOpAnd, achMask&^0x70000000))
		a.jumpIf(bpf.JumpEqual, 0x80000000, toPass)
	}
	a.do(bpf.RetConstant{})
	a.here(toPass)
	a.do(bpf.RetConstant{Val: math.MaxUint16})
	return a.program
}

func load(offset uint32, size int) bpf.Instruction { return bpf.LoadIndirect{Off: offset, Size: size} }

func alu(op bpf.ALUOp, value uint32) bpf.Instruction { return bpf.ALUOpConstant{Op: op, Val: value} }

// filterVLAN passes only a priority tag. A socket on a trunk sees the frames of its VLANs
// too, with their tags set aside. On a VLAN's own interface they have none.
func filterVLAN(a *assembler) {
	const untagged, vlanID = "untagged", 0xfff
	a.do(bpf.LoadExtension{Num: bpf.ExtVLANTagPresent})
	a.jumpIf(bpf.JumpEqual, 0, untagged)
	a.do(bpf.LoadExtension{Num: bpf.ExtVLANTag})
	a.jumpIf(bpf.JumpBitsSet, vlanID, toReject)
	a.here(untagged)
}

func filterLabels(a *assembler) {
	const bottom, bottomOfStack = "bottom", 1 << 8
	for depth := range uint32(path.MaxLabels) {
		a.do(bpf.LoadAbsolute{Off: 4 * depth, Size: 4}, bpf.LoadConstant{Dst: bpf.RegX, Val: 4 * (depth + 1)})
		a.jumpIf(bpf.JumpBitsSet, bottomOfStack, bottom)
	}
	a.jump(toReject)
	a.here(bottom)
	a.do(alu(bpf.ALUOpShiftRight, 12))
	a.jumpIf(bpf.JumpEqual, uint32(mpls.GAL), toPass)
	a.do(load(0, 4), alu(bpf.ALUOpAnd, achMask))
	a.jumpIf(bpf.JumpEqual, 0x10000000, toPass) // in place of a control word
	a.do(load(0, 1), alu(bpf.ALUOpShiftRight, 4))
	a.jumpIf(bpf.JumpEqual, 6, toIPv6)
	a.jumpIf(bpf.JumpNotEqual, 4, toReject)
}

// ifAddress jumps if the address at offset lies in the prefix.
func ifAddress(a *assembler, offset uint32, p netip.Prefix, to target) {
	const differs = "differs"
	address := p.Addr().AsSlice()
	for at := 0; at < p.Bits(); at += 32 {
		ignored := max(at+32-p.Bits(), 0)
		a.do(load(offset+uint32(at/8), 4), alu(bpf.ALUOpShiftRight, uint32(ignored)))
		a.jumpIf(bpf.JumpNotEqual, binary.BigEndian.Uint32(address[at/8:])>>ignored, differs)
	}
	a.jump(to)
	a.here(differs)
}

// filterDestination falls through for a destination that OAM may have.
func filterDestination(a *assembler, offset uint32, own []netip.Addr, loopback ...netip.Prefix) {
	const good = "good destination"
	for _, p := range loopback {
		ifAddress(a, offset, p, good)
	}
	a.do(bpf.TXA{})
	a.jumpIf(bpf.JumpEqual, 0, toReject) // the kernel delivers it to a routed link
	for _, addr := range own {
		if addr.BitLen() == loopback[0].Addr().BitLen() {
			ifAddress(a, offset, netip.PrefixFrom(addr, addr.BitLen()), good)
		}
	}
	a.jump(toReject)
	a.here(good)
}

func filterIPv4(a *assembler, own []netip.Addr) {
	a.here(toIPv4)
	a.do(load(9, 1))
	a.jumpIf(bpf.JumpNotEqual, unix.IPPROTO_UDP, toReject)
	filterDestination(a, 16, own, netip.MustParsePrefix("127.0.0.0/8"))
	a.do(load(0, 1), alu(bpf.ALUOpAnd, 0xf), alu(bpf.ALUOpMul, 4), bpf.ALUOpX{Op: bpf.ALUOpAdd}, bpf.TAX{})
	a.jump(toPorts)
}

func filterIPv6(a *assembler, own []netip.Addr) {
	const headerLen, hopByHop = 40, "hop by hop"
	a.here(toIPv6)
	filterDestination(a, 24, own, netip.MustParsePrefix("::ffff:127.0.0.0/104"), netip.MustParsePrefix("::1/128"))
	a.do(load(6, 1))
	a.jumpIf(bpf.JumpEqual, unix.IPPROTO_HOPOPTS, hopByHop)
	a.jumpIf(bpf.JumpNotEqual, unix.IPPROTO_UDP, toReject)
	a.do(bpf.TXA{}, alu(bpf.ALUOpAdd, headerLen), bpf.TAX{})
	a.jump(toPorts)
	a.here(hopByHop)
	a.do(load(headerLen, 1))
	a.jumpIf(bpf.JumpNotEqual, unix.IPPROTO_UDP, toReject)
	a.do(load(headerLen+1, 1), alu(bpf.ALUOpMul, 8), alu(bpf.ALUOpAdd, headerLen+8), bpf.ALUOpX{Op: bpf.ALUOpAdd}, bpf.TAX{})
}
