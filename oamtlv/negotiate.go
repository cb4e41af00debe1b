package oamtlv

import (
	"cmp"
	"fmt"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

// An Encap is the way in which a session's packets travel.
type Encap uint8

// Encapsulations.
const (
	UDP  Encap = iota + 1 // RFC 5884
	GACh                  // RFC 6428
)

func (e Encap) String() string {
	if e == GACh {
		return "gach"
	}
	return "udp"
}

// Capabilities is what an egress can do for one request.
type Capabilities struct {
	// Discriminator is the egress's own for this session.
	Discriminator bfd.Discriminator
	// MinInterval is the shortest interval that it sends or receives at.
	MinInterval time.Duration
	// DetectMult is its multiplier when the request gives none.
	DetectMult uint8
	// GACh and UDP say which encapsulations it can answer in.
	GACh, UDP bool
	// CameOnGACh says how the request arrived, which decides for the draft.
	CameOnGACh bool
	// CV says that it runs connectivity verification, for which it needs MEPID.
	CV    bool
	MEPID *MEPID
	// Keys holds the type of each key that the session may use.
	Keys map[bfd.KeyID]bfd.AuthType
	// RequireAuth refuses a session without a key. Integrity alone is not enough.
	RequireAuth bool

	// These say which other functions it runs on this path.
	DirectLoss, InferredLoss, Delay, Fault bool
	// MinQueryInterval is its shortest interval for loss and delay queries.
	MinQueryInterval time.Duration
}

// An Agreement is what one end is to run.
type Agreement struct {
	Functions Functions
	Encap     Encap
	// Mode is this end's. In the independent mode the ingress is the source.
	Mode      bfd.Mode
	Remote    bfd.Discriminator
	RemoteMEP *MEPID
	// Timers are this end's. If NegotiateInBFD is set, they are only its offer.
	Timers         bfd.Timers
	NegotiateInBFD bool
	// Integrity without Auth means bfd.IntegrityKey.
	Integrity bool
	Auth      *Auth
	// Class is nil if each end picks its own.
	Class *mpls.TrafficClass
	Extras
}

// Negotiate is the egress's side. It returns either what to run and the TLV to
// reply with, or a refusal. It changes none of its arguments. It takes the sub-TLVs
// to be in the order in which Encode writes them.
func Negotiate(d Dialect, request *Config, caps Capabilities) (Agreement, *Config, *Refusal) {
	return NegotiateInOrder(d, request, nil, caps)
}

// NegotiateInOrder is Negotiate for a request that was decoded from value. Of several things
// that are not supported, it refuses the one that comes first in value (RFC 7759 section 3).
func NegotiateInOrder(d Dialect, request *Config, value []byte, caps Capabilities) (Agreement, *Config, *Refusal) {
	n := negotiation{dialect: d, request: request, caps: caps, agreed: Agreement{Extras: request.Extras(d)}}
	if refusal := n.checkWellFormed(); refusal != nil {
		return Agreement{}, nil, refusal
	}
	for _, c := range inRequestOrder(n.checks(), d, value) {
		refusal := c.run()
		if refusal != nil {
			return Agreement{}, nil, refusal
		}
	}

	n.agreed.Functions, n.agreed.RemoteMEP = request.Functions, request.Source
	reply := &Config{Functions: request.Functions}
	reply.SetExtras(n.agreed.Extras)
	if request.Source != nil || request.Functions&CV != 0 {
		reply.Source = caps.MEPID
	}
	if asked := request.BFD; request.Functions&(CC|CV) != 0 {
		n.agreed.Remote, n.agreed.NegotiateInBFD, n.agreed.Class = asked.Discriminator, asked.NegotiateInBFD, asked.Class
		reply.BFD = &BFD{
			Version: asked.Version, NegotiateInBFD: asked.NegotiateInBFD, Symmetric: asked.Symmetric, Unidirectional: asked.Unidirectional,
			Integrity: n.agreed.Integrity, GACh: n.agreed.Encap == GACh, UDP: n.agreed.Encap == UDP,
			Discriminator: caps.Discriminator, Timers: n.replyTimers, Auth: n.agreed.Auth, Class: asked.Class,
		}
	}
	return n.agreed, reply, nil
}

type negotiation struct {
	dialect Dialect
	request *Config
	caps    Capabilities

	agreed      Agreement
	replyTimers *Timers
}

func (n *negotiation) refuse(code lspping.ReturnCode, reason string) *Refusal {
	return Refuse(n.dialect, code, reason)
}

// checks lists them in the order in which Encode writes their fields. The timers depend on the
// encapsulation, which comes before them in any request.
func (n *negotiation) checks() (all []check) {
	if n.request.Functions&(CC|CV) != 0 {
		all = []check{
			{subType{0, rfcBFD}, subType{0, draftBFD}, n.version},
			{subType{0, rfcBFD}, subType{0, draftBFD}, n.encap},
			{subType{rfcBFD, rfcTimers}, subType{draftBFD, draftTimers}, n.timers},
			{subType{rfcBFD, rfcAuth}, subType{draftBFD, draftAuth}, n.auth},
		}
	}
	// The draft has no Performance Monitoring sub-TLV, so there the check of the flags has no place.
	return append(all, []check{
		{subType{0, rfcPM}, subType{}, n.measurementFlags},
		{subType{0, rfcPM}, subType{0, draftDelay}, n.delayMode},
		{subType{0, rfcPM}, subType{0, draftLoss}, n.lossMode},
		{subType{0, rfcPM}, subType{}, n.otherModes},
		{subType{rfcPM, rfcLoss}, subType{0, draftLoss}, func() *Refusal { return n.measurement(n.agreed.Loss) }},
		{subType{rfcPM, rfcDelay}, subType{0, draftDelay}, func() *Refusal { return n.measurement(n.agreed.Delay) }},
		{subType{0, rfcFault}, subType{0, draftFault}, n.faults},
	}...)
}

func (n *negotiation) checkWellFormed() *Refusal {
	b, functions := n.request.BFD, n.request.Functions
	var problem string
	switch {
	case functions == 0:
		problem = "no function is asked for"
	case functions&(CC|CV) == 0:
		return nil
	case b == nil:
		problem = "there is no BFD Configuration"
	case b.Discriminator == 0 && !b.Unidirectional:
		problem = "there is no discriminator"
	case n.dialect == Draft01 && functions&CV != 0 && (functions&CC == 0 || n.request.Source == nil):
		problem = "CV comes without CC or without a MEP-ID"
	case b.NegotiateInBFD:
		return nil
	case b.Timers == nil:
		problem = "there are no timers, and N is clear"
	case b.Symmetric && b.Timers.Tx != b.Timers.Rx:
		problem = "the timers differ, and S is set"
	case n.dialect == Draft01 && b.Timers.DetectMult == 0:
		problem = "the detect multiplier is zero"
	default:
		return nil
	}
	return n.refuse(lspping.Malformed, problem)
}

func (n *negotiation) version() *Refusal {
	if v := n.request.BFD.Version; v != bfd.Version {
		return n.refuse(UnsupportedVersion, fmt.Sprintf("BFD version %d is not supported", v))
	}
	return nil
}

// encap also refuses CV, which has no code of its own. Like the independent mode,
// it runs only on the G-ACh.
func (n *negotiation) encap() *Refusal {
	b, cv := n.request.BFD, n.request.Functions&CV != 0
	gach, udp := b.GACh, b.UDP && !cv && !b.Unidirectional
	if n.dialect == Draft01 {
		gach = n.caps.CameOnGACh || cv
		udp = !gach
	}
	switch {
	case cv && (!n.caps.CV || n.caps.MEPID == nil):
		return n.refuse(UnsupportedEncap, "connectivity verification is not possible on this path")
	case gach && n.caps.GACh:
		n.agreed.Encap = GACh
		if b.isIndependent(n.dialect) {
			n.agreed.Mode = bfd.Sink
		}
	case udp && n.caps.UDP:
		n.agreed.Encap = UDP
	case gach:
		return n.refuse(UnsupportedEncap, "the G-ACh needs a return direction")
	default:
		return n.refuse(UnsupportedEncap, "no encapsulation that was offered is possible")
	}
	return nil
}

// isIndependent reports whether the request is for the independent mode. The draft has no B
// flag, so there the ingress asks for a receive interval of zero, as it does in BFD.
func (b *BFD) isIndependent(d Dialect) bool {
	if d == Draft01 {
		return b.Timers != nil && b.Timers.Rx == 0 && !b.Symmetric
	}
	return b.Unidirectional
}

// SinkInterval is the transmit interval of a sink until its source confirms a change (RFC 6428
// section 3.7).
const SinkInterval = time.Second

// timers may raise an interval to the egress's minimum, and never lowers one.
func (n *negotiation) timers() *Refusal {
	b, least := n.request.BFD, n.caps.MinInterval
	leastTx := least
	if n.agreed.Mode == bfd.Sink {
		leastTx = SinkInterval
	}
	if b.NegotiateInBFD {
		n.agreed.Timers = bfd.Timers{DesiredMinTx: leastTx, RequiredMinRx: least, DetectMult: n.caps.DetectMult}
		return nil
	}
	asked := b.Timers
	if asked.Echo != 0 {
		// RFC 7759 names this error and gives it no code.
		refusal := n.refuse(UnsupportedEncap, "the Echo function is not supported")
		if n.dialect == Draft01 {
			refusal.Code = DraftUnsupportedInterval
		}
		return refusal
	}
	own := Timers{Tx: max(asked.Rx, least), Rx: max(asked.Tx, least), DetectMult: asked.DetectMult}
	n.agreed.Timers = bfd.Timers{DesiredMinTx: max(own.Tx, leastTx), RequiredMinRx: own.Rx, DetectMult: cmp.Or(own.DetectMult, n.caps.DetectMult)}
	if n.agreed.Mode == bfd.Sink && !b.Symmetric {
		own.Tx = 0
	}
	if !b.Symmetric || own != *asked {
		n.replyTimers = &own
	}
	return nil
}

func (n *negotiation) auth() *Refusal {
	b := n.request.BFD
	// The draft's figure has no I flag, so a sender may name a key without setting it.
	n.agreed.Integrity = b.Integrity || n.dialect == Draft01 && b.Auth != nil
	if !n.agreed.Integrity || b.Auth == nil {
		if n.caps.RequireAuth {
			return n.refuse(UnsupportedAuthType, "authentication with a key is required")
		}
		return nil
	}
	typ, ok := n.caps.Keys[b.Auth.KeyID]
	switch {
	case b.Auth.Type < bfd.SimplePassword || b.Auth.Type > bfd.MeticulousKeyedSHA1:
		return n.refuse(UnsupportedAuthType, fmt.Sprintf("%v is not supported", b.Auth.Type))
	case !ok:
		return n.refuse(UnknownKeyID, fmt.Sprintf("there is no key with id %d for this session", b.Auth.KeyID))
	case typ != b.Auth.Type:
		return n.refuse(UnsupportedAuthType, fmt.Sprintf("key %d is %v, not %v", b.Auth.KeyID, typ, b.Auth.Type))
	}
	n.agreed.Auth = b.Auth
	return nil
}
