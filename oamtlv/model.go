// Package oamtlv encodes and negotiates the MPLS OAM Functions TLV of LSP Ping,
// as RFC 7759 publishes it and as draft-ietf-mpls-lsp-ping-mpls-tp-oam-conf-01
// had it. One model, Config, serves both dialects. A field that a dialect has no
// place for is left out when encoding, and is zero after decoding.
package oamtlv

import (
	"fmt"
	"strings"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
)

// A Dialect is a way to bootstrap a BFD session.
type Dialect uint8

// Dialects. None is for a session that is provisioned at both ends. RFC5884 has no
// OAM Functions TLV, only lspping.BFDDiscriminator.
const (
	None Dialect = iota
	RFC5884
	Draft01
	RFC7759
)

func (d Dialect) String() string {
	switch d {
	case None:
		return "none"
	case RFC5884:
		return "rfc5884"
	case Draft01:
		return "draft01"
	case RFC7759:
		return "rfc7759"
	default:
		return fmt.Sprintf("dialect %d", uint8(d))
	}
}

// The TLV's type in each dialect. RFC 6426 later gave 16 to a TLV that appears
// only in replies, so in a reply it is the draft's only if the request was.
const (
	TypeDraft01 lspping.TLVType = 16
	TypeRFC7759 lspping.TLVType = 27
)

// Functions is a set of OAM functions.
type Functions uint8

// OAM functions.
const (
	CC Functions = 1 << iota
	CV
	Fault
	Loss
	Delay
	Throughput // RFC 7759 only
)

// Names returns the short name of each function in the set.
func (f Functions) Names() []string {
	return f.names("cc", "cv", "fault", "loss", "delay", "throughput")
}

func (f Functions) String() string {
	return strings.Join(f.names("continuity check", "connectivity verification", "fault management", "loss measurement", "delay measurement", "throughput measurement"), ", ")
}

func (f Functions) names(all ...string) []string {
	var names []string
	for i, name := range all {
		if f&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// A Config is the content of an OAM Functions TLV. A nil field is an absent sub-TLV.
type Config struct {
	Functions Functions
	BFD       *BFD
	Source    *MEPID
	Modes     Modes // RFC 7759 only
	Loss      *Measurement
	Delay     *Measurement
	Fault     *FaultSignals
}

// BFD is the BFD Configuration sub-TLV.
type BFD struct {
	Version        uint8 // bfd.Version; Encode refuses zero
	NegotiateInBFD bool  // N
	Symmetric      bool  // S
	Integrity      bool  // I
	GACh           bool  // G; RFC 7759 only
	UDP            bool  // U; RFC 7759 only
	Unidirectional bool  // B clear; RFC 7759 only

	Discriminator bfd.Discriminator // zero when absent
	Timers        *Timers
	Auth          *Auth
	Class         *mpls.TrafficClass // the draft's PHB, which is never absent
}

// Timers is the Negotiation Timer Parameters sub-TLV, as its sender sees them.
type Timers struct {
	Tx, Rx, Echo time.Duration
	DetectMult   uint8 // the draft only
}

// Auth is the BFD Authentication sub-TLV.
type Auth struct {
	Type  bfd.AuthType
	KeyID bfd.KeyID
}

// A MEPID is the Source MEP-ID sub-TLV: an LSP MEP-ID without its Global_ID.
type MEPID struct {
	Node        mpls.NodeID
	Tunnel, LSP uint16
}

// Modes holds the PM Configuration Flags of RFC 7759 section 2.2.6.
type Modes uint8

// Measurement modes.
const (
	DirectDelay Modes = 1 << (5 - iota)
	DirectLoss
	DelayVariation
	Dyadic
	Loopback
	Combined
)

// A Measurement is a PM Loss or PM Delay sub-TLV.
type Measurement struct {
	Interval       time.Duration
	LossThreshold  uint32        // loss only
	DelayThreshold time.Duration // delay only

	// RFC 7759 only.
	TimestampFormat pm.Format
	PerClass        bool // T
	Octets          bool // B
	TestInterval    time.Duration

	// The draft only.
	Version        uint8
	ExcludeGACh    bool // E
	QuerierCounter bool // C
	Class          mpls.TrafficClass
}

// FaultSignals is the FMS sub-TLV.
type FaultSignals struct {
	Refresh time.Duration
	Class   *mpls.TrafficClass // the draft's PHB, which is never absent

	// RFC 7759 only.
	Enable     bool // E
	FromServer bool // S
	SetRefresh bool // T

	// The draft only.
	AIS, LDI, LKR, CSF bool
	ExplicitClear      bool // E
}
