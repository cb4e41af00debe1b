package bpf

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
)

// A flowKey names one direction of a path. Arriving, Scope is the incoming label,
// or sectionIn with the interface. Leaving, it is linkOut with the interface, and
// Labels holds the outgoing ones.
type flowKey struct {
	Scope  uint32
	Labels [path.MaxCountedLabels]uint32
}

const (
	sectionIn = 1 << 29
	linkOut   = 1 << 30
)

// A flow holds the packets and octets of each traffic class.
type flow struct {
	// NextHop is where the path's own messages went. A label means something else to
	// another neighbour, so frames to one are not counted.
	NextHop [8]byte
	// ControlWord is 1 if the G-ACh may stand in its place.
	ControlWord uint64
	Counts      [mpls.MaxTrafficClass + 1][2]uint64
}

// An arrivalKey is an incoming flow's Scope, and a loss message up to Counter 1.
type arrivalKey struct {
	Scope   uint32
	Message [28]byte
}

const (
	// inDepth is how far down the stack an incoming label is looked for.
	inDepth = 8

	tcxNext, tcxDrop = -1, 2

	// Offsets in struct __sk_buff.
	skbLen, skbProtocol, skbIfindex, skbSegments = 0, 16, 40, 164
	// Offsets in a frame, a flow, and an RFC 6374 message with its ACH.
	labelsAt, controlWordAt, countsAt                      = 14, 8, 16
	channelAt, flagsAt, formatsAt, dsAt, timeAt, counterAt = 2, 4, 8, 15, 16, 24

	// Places on the stack.
	keyVar, wordVar, macVar, messageVar, valueVar = -24, -32, -40, -72, -80

	// Registers that outlive a call.
	skb       = asm.R6
	flowNow   = asm.R7 // the flow of the labels so far, or zero
	achOffset = asm.R8
	entry     = asm.R9 // the last label stack entry so far
)

// The maps that the programs share with the daemon.
type sharedMaps struct{ flows, blocked, arrivals *ebpf.Map }

// A program is being written for one direction.
type program struct {
	sharedMaps
	incoming bool
	code     asm.Instructions
}

func (p *program) do(i ...asm.Instruction) { p.code = append(p.code, i...) }

// here names the next instruction.
func (p *program) here(name string) { p.do(asm.Mov.Imm(asm.R0, 0).WithSymbol(name)) }

func (p *program) address(r asm.Register, onStack int32) {
	p.do(asm.Mov.Reg(r, asm.RFP), asm.Add.Imm(r, onStack))
}

// load copies from the frame's offset in R2. A frame that is too short passes.
func (p *program) load(to, size int32) {
	p.address(asm.R3, to)
	p.do(asm.Mov.Reg(asm.R1, skb), asm.Mov.Imm(asm.R4, size), asm.FnSkbLoadBytes.Call(), asm.JNE.Imm(asm.R0, 0, "pass"))
}

func (p *program) lookUp(m *ebpf.Map) {
	p.address(asm.R2, keyVar)
	p.do(asm.LoadMapPtr(asm.R1, m.FD()), asm.FnMapLookupElem.Call())
}

// newProgram walks down a frame's labels. At each depth at which they spell a path,
// what follows is either that path's own G-ACh or its user traffic.
func newProgram(m sharedMaps, incoming bool) asm.Instructions {
	p := &program{sharedMaps: m, incoming: incoming}
	scope, depth := int32(linkOut), path.MaxCountedLabels
	if incoming {
		scope, depth = sectionIn, inDepth
	}
	mplsOnTheWire := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_MPLS_UC))
	p.do(asm.Mov.Reg(skb, asm.R1), asm.LoadMem(asm.R0, skb, skbProtocol, asm.Word), asm.JNE.Imm(asm.R0, int32(mplsOnTheWire), "pass"), asm.Mov.Imm(asm.R2, 0))
	for at := int16(valueVar); at < 0; at += 8 {
		p.do(asm.StoreMem(asm.RFP, at, asm.R2, asm.DWord))
	}
	if !incoming {
		p.load(macVar, 6)
	}
	p.do(asm.LoadMem(asm.R0, skb, skbIfindex, asm.Word), asm.Or.Imm(asm.R0, scope), asm.StoreMem(asm.RFP, keyVar, asm.R0, asm.Word))
	for d := range depth + 1 {
		p.lookUp(m.flows)
		p.level(d)
		if d < depth {
			p.descend(d)
		}
	}
	p.do(asm.Ja.Label("pass"))
	p.message()
	if incoming {
		p.here("drop")
		p.do(asm.Mov.Imm(asm.R0, tcxDrop), asm.Return())
	}
	p.here("pass")
	p.do(asm.Mov.Imm(asm.R0, tcxNext), asm.Return())
	return p.code
}

const bottomOfStack = 1 << 8

// level deals with what follows d labels, whose flow is in R0.
func (p *program) level(d int) {
	offset := int32(labelsAt + 4*d)
	known, traffic, done := fmt.Sprint("known", d), fmt.Sprint("traffic", d), fmt.Sprint("done", d)
	p.do(asm.Mov.Reg(flowNow, asm.R0))
	if p.incoming && d > 0 { // a frame in transit is left alone
		p.do(asm.JNE.Imm(flowNow, 0, known), asm.Mov.Reg(asm.R0, entry), asm.RSh.Imm(asm.R0, 12), asm.JGT.Imm(asm.R0, int32(mpls.ExplicitNullIPv6), "pass"))
		p.here(known)
	}
	if d > 0 {
		p.payload(d, offset, traffic)
	}
	p.do(asm.Mov.Imm(asm.R2, offset))
	p.load(wordVar, 4)
	p.do(asm.LoadMem(asm.R0, asm.RFP, wordVar, asm.Word), asm.HostTo(asm.BE, asm.R0, asm.Word))
	if d == 0 { // a section has no label of its own to give the class
		p.do(asm.Mov.Reg(entry, asm.R0))
	}
	p.do(asm.Mov.Imm(achOffset, offset+4), asm.RSh.Imm(asm.R0, 12), asm.JEq.Imm(asm.R0, int32(mpls.GAL), "message"))
	p.here(traffic)
	p.do(asm.JEq.Imm(flowNow, 0, done))
	if p.incoming {
		p.lookUp(p.blocked)
		p.do(asm.JNE.Imm(asm.R0, 0, "drop"))
	} else {
		p.skipOtherNeighbours(d, done)
	}
	p.count(d, offset)
	p.here(done)
}

// payload falls through unless the labels have ended.
func (p *program) payload(d int, offset int32, traffic string) {
	const achNibble = 1
	bottom, more := fmt.Sprint("bottom", d), fmt.Sprint("more", d)
	p.do(asm.JSet.Imm(entry, bottomOfStack, bottom), asm.Ja.Label(more))
	p.here(bottom)
	p.do(asm.JEq.Imm(flowNow, 0, "pass"), asm.LoadMem(asm.R0, flowNow, controlWordAt, asm.DWord), asm.JEq.Imm(asm.R0, 0, traffic), asm.Mov.Imm(asm.R2, offset))
	p.load(wordVar, 1)
	p.do(
		asm.LoadMem(asm.R0, asm.RFP, wordVar, asm.Byte), asm.RSh.Imm(asm.R0, 4), asm.Mov.Imm(achOffset, offset),
		asm.JEq.Imm(asm.R0, achNibble, "message"), asm.Ja.Label(traffic),
	)
	p.here(more)
}

func (p *program) skipOtherNeighbours(d int, skip string) {
	const groupBit = 1
	ours := fmt.Sprint("ours", d)
	p.do(
		asm.LoadMem(asm.R0, asm.RFP, macVar, asm.Byte), asm.LoadMem(asm.R1, flowNow, 0, asm.Byte), asm.Or.Reg(asm.R0, asm.R1), asm.JSet.Imm(asm.R0, groupBit, ours),
		asm.LoadMem(asm.R0, asm.RFP, macVar, asm.DWord), asm.LoadMem(asm.R1, flowNow, 0, asm.DWord), asm.JNE.Reg(asm.R0, asm.R1, skip),
	)
	p.here(ours)
}

// count counts a frame that will be segmented as its segments.
func (p *program) count(d int, offset int32) {
	segmented := fmt.Sprint("segmented", d)
	p.do(
		asm.Mov.Reg(asm.R1, entry), asm.RSh.Imm(asm.R1, 9), asm.And.Imm(asm.R1, int32(mpls.MaxTrafficClass)), asm.LSh.Imm(asm.R1, 4), asm.Add.Reg(asm.R1, flowNow),
		asm.LoadMem(asm.R2, skb, skbSegments, asm.Word), asm.JNE.Imm(asm.R2, 0, segmented), asm.Mov.Imm(asm.R2, 1),
		asm.AddAtomic.Mem(asm.R1, asm.R2, asm.DWord, countsAt).WithSymbol(segmented),
		asm.LoadMem(asm.R2, skb, skbLen, asm.Word), asm.Sub.Imm(asm.R2, offset), asm.AddAtomic.Mem(asm.R1, asm.R2, asm.DWord, countsAt+8),
	)
}

// descend takes the entry that level read into the key.
func (p *program) descend(d int) {
	if d > 0 {
		p.do(asm.JSet.Imm(entry, bottomOfStack, "pass"))
	}
	at := int16(keyVar + 4 + 4*d)
	if p.incoming {
		at = keyVar
	}
	p.do(
		asm.LoadMem(entry, asm.RFP, wordVar, asm.Word), asm.HostTo(asm.BE, entry, asm.Word),
		asm.Mov.Reg(asm.R0, entry), asm.RSh.Imm(asm.R0, 12), asm.StoreMem(asm.RFP, at, asm.R0, asm.Word),
	)
}

// message deals with a path's G-ACh. A packet socket has its copy of an arriving
// frame before the program runs, so the count is left for the daemon in a map.
func (p *program) message() {
	p.here("message")
	p.do(asm.JEq.Imm(flowNow, 0, "pass"), asm.Mov.Reg(asm.R2, achOffset))
	p.load(messageVar, 4+int32(len(arrivalKey{}.Message)))
	p.do(asm.LoadMem(asm.R0, asm.RFP, messageVar+channelAt, asm.Half), asm.HostTo(asm.BE, asm.R0, asm.Half))
	if !p.incoming {
		p.do(asm.JEq.Imm(asm.R0, int32(mpls.ChannelDelay), "delay"))
	}
	p.do(asm.JNE.Imm(asm.R0, int32(mpls.ChannelDirectLoss), "pass"))
	p.sum()
	if p.incoming {
		p.do(asm.StoreMem(asm.RFP, valueVar, asm.R0, asm.DWord), asm.LoadMem(asm.R0, asm.RFP, keyVar, asm.Word), asm.StoreMem(asm.RFP, messageVar, asm.R0, asm.Word))
		p.address(asm.R2, messageVar)
		p.address(asm.R3, valueVar)
		p.do(asm.LoadMapPtr(asm.R1, p.arrivals.FD()), asm.Mov.Imm(asm.R4, 0), asm.FnMapUpdateElem.Call(), asm.Ja.Label("pass"))
		return
	}
	p.do(asm.LoadMem(asm.R1, asm.RFP, macVar, asm.DWord), asm.StoreMem(flowNow, 0, asm.R1, asm.DWord))
	p.stamp(counterAt)

	const response = 0x8
	p.here("delay")
	p.do(
		asm.LoadMem(asm.R1, asm.RFP, messageVar+formatsAt, asm.Byte), asm.LoadMem(asm.R2, asm.RFP, messageVar+flagsAt, asm.Byte),
		asm.JSet.Imm(asm.R2, response, "format"), asm.RSh.Imm(asm.R1, 4),
		asm.And.Imm(asm.R1, 0xf).WithSymbol("format"), asm.JNE.Imm(asm.R1, int32(pm.PTP), "pass"),
		asm.FnKtimeGetTaiNs.Call(), asm.Mov.Reg(asm.R1, asm.R0), asm.Mod.Imm(asm.R1, int32(time.Second)),
		asm.Div.Imm(asm.R0, int32(time.Second)), asm.LSh.Imm(asm.R0, 32), asm.Or.Reg(asm.R0, asm.R1),
	)
	p.stamp(timeAt)
}

// sum leaves in R0 the count that a loss message's T and B flags ask for.
func (p *program) sum() {
	const perClass, octets = 0x4, 0x40
	p.do(
		asm.LoadMem(asm.R1, asm.RFP, messageVar+formatsAt, asm.Byte), asm.And.Imm(asm.R1, octets), asm.RSh.Imm(asm.R1, 3), asm.Add.Reg(asm.R1, flowNow),
		asm.LoadMem(asm.R2, asm.RFP, messageVar+flagsAt, asm.Byte), asm.JSet.Imm(asm.R2, perClass, "one class"), asm.Mov.Imm(asm.R0, 0),
	)
	for class := range int16(mpls.MaxTrafficClass + 1) {
		p.do(asm.LoadMem(asm.R2, asm.R1, countsAt+16*class, asm.DWord), asm.Add.Reg(asm.R0, asm.R2))
	}
	p.do(asm.Ja.Label("summed"))
	p.here("one class")
	p.do(
		asm.LoadMem(asm.R2, asm.RFP, messageVar+dsAt, asm.Byte), asm.And.Imm(asm.R2, int32(pm.ClassSelector(mpls.MaxTrafficClass))), asm.LSh.Imm(asm.R2, 1),
		asm.Add.Reg(asm.R1, asm.R2), asm.LoadMem(asm.R0, asm.R1, countsAt, asm.DWord),
		asm.Mov.Imm(asm.R1, 0).WithSymbol("summed"),
	)
}

// stamp writes R0 into the message, and passes it.
func (p *program) stamp(at int32) {
	p.do(asm.HostTo(asm.BE, asm.R0, asm.DWord), asm.StoreMem(asm.RFP, valueVar, asm.R0, asm.DWord))
	p.address(asm.R3, valueVar)
	p.do(
		asm.Mov.Reg(asm.R1, skb), asm.Mov.Reg(asm.R2, achOffset), asm.Add.Imm(asm.R2, at), asm.Mov.Imm(asm.R4, 8), asm.Mov.Imm(asm.R5, 0),
		asm.FnSkbStoreBytes.Call(), asm.Ja.Label("pass"),
	)
}
