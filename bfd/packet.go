package bfd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"
)

// UDP destination ports.
const (
	PortSingleHop = 3784 // RFC 5881, and under labels (RFC 5884)
	PortMultihop  = 4784 // RFC 5883
)

const (
	// Version is the protocol version.
	Version = 1
	// MaxInterval is the longest interval that a packet can carry.
	MaxInterval = math.MaxUint32 * time.Microsecond

	headerLen    = 24
	maxPacketLen = headerLen + authHeaderLen + maxSecretLen
)

// A Discriminator identifies a session at one of its ends. Zero means unknown.
type Discriminator uint32

func (d Discriminator) String() string { return strconv.FormatUint(uint64(d), 10) }

// A State is a session state.
type State uint8

// Session states.
const (
	AdminDown State = iota
	Down
	Init
	Up
)

func (s State) String() string { return [...]string{"admin-down", "down", "init", "up"}[s&3] }

// A Diag is the reason for a session's last change of state.
type Diag uint8

// Diagnostic codes.
const (
	DiagNone                        Diag = 0
	DiagTimeExpired                 Diag = 1
	DiagNeighborDown                Diag = 3
	DiagPathDown                    Diag = 5
	DiagConcatenatedPathDown        Diag = 6
	DiagAdminDown                   Diag = 7
	DiagReverseConcatenatedPathDown Diag = 8
	DiagMisconnectivity             Diag = 9 // RFC 6428
)

// The names are those of RFC 9314.
var diagNames = [...]string{
	"none", "control-expiry", "echo-failed", "neighbor-down", "forwarding-reset", "path-down",
	"concatenated-path-down", "admin-down", "reverse-concatenated-path-down", "mis-connectivity-defect",
}

func (d Diag) String() string {
	if int(d) < len(diagNames) {
		return diagNames[d]
	}
	return fmt.Sprintf("diagnostic-%d", uint8(d))
}

// Flags holds the bits that follow the state in a packet.
type Flags uint8

// Packet flags.
const (
	Poll                    Flags = 1 << 5
	Final                   Flags = 1 << 4
	ControlPlaneIndependent Flags = 1 << 3
	AuthPresent             Flags = 1 << 2
	Demand                  Flags = 1 << 1
	Multipoint              Flags = 1 << 0
)

// Timers are the timing values that one end advertises.
type Timers struct {
	DesiredMinTx  time.Duration
	RequiredMinRx time.Duration
	DetectMult    uint8
}

// A Packet is the mandatory section of a control packet (RFC 5880 section 4.1).
type Packet struct {
	Diag     Diag
	State    State
	Flags    Flags
	My, Your Discriminator
	Timers
	RequiredMinEchoRx time.Duration
}

// Validate fails unless Parse would accept what Append writes, and read p back from it.
// Leave AuthPresent clear: Key.Sign sets it.
func (p *Packet) Validate() error {
	const maxDiag, allFlags = 1<<5 - 1, 1<<6 - 1
	switch {
	case p.Diag > maxDiag:
		return fmt.Errorf("the diagnostic %d is above %d", p.Diag, maxDiag)
	case p.State > Up:
		return fmt.Errorf("there is no state %d", p.State)
	case p.Flags > allFlags:
		return fmt.Errorf("the flags %#x do not fit six bits", p.Flags)
	case p.Flags&AuthPresent != 0:
		return errors.New("the flag AuthPresent is for Key.Sign to set")
	}
	for i, d := range [...]time.Duration{p.DesiredMinTx, p.RequiredMinRx, p.RequiredMinEchoRx} {
		if d < 0 || d > MaxInterval || d%time.Microsecond != 0 {
			name := [...]string{"DesiredMinTx", "RequiredMinRx", "RequiredMinEchoRx"}[i]
			return fmt.Errorf("%s is %v; it must be whole microseconds from 0 to %v", name, d, MaxInterval)
		}
	}
	if _, verdict := new(Packet).Parse(p.Append(make([]byte, 0, headerLen))); verdict != Accepted {
		return fmt.Errorf("a receiver would discard the packet: %v", verdict)
	}
	return nil
}

// Append appends p to b, without authentication. Key.Sign adds that. It checks nothing, and
// wraps an interval above MaxInterval: call Validate first.
func (p *Packet) Append(b []byte) []byte {
	b = append(b, Version<<5|byte(p.Diag), byte(p.State)<<6|byte(p.Flags), p.DetectMult, headerLen)
	b = binary.BigEndian.AppendUint32(b, uint32(p.My))
	b = binary.BigEndian.AppendUint32(b, uint32(p.Your))
	b = binary.BigEndian.AppendUint32(b, uint32(p.DesiredMinTx.Microseconds()))
	b = binary.BigEndian.AppendUint32(b, uint32(p.RequiredMinRx.Microseconds()))
	return binary.BigEndian.AppendUint32(b, uint32(p.RequiredMinEchoRx.Microseconds()))
}

// Parse reads b into p, applying the rules of RFC 5880 section 6.8.6 that need
// no session. It returns the packet's own bytes, which a session authenticates.
func (p *Packet) Parse(b []byte) ([]byte, Discard) {
	if len(b) < headerLen {
		return nil, DiscardLength
	}
	*p = Packet{
		Diag:  Diag(b[0] & 0x1f),
		State: State(b[1] >> 6),
		Flags: Flags(b[1] & 0x3f),
		My:    Discriminator(binary.BigEndian.Uint32(b[4:])),
		Your:  Discriminator(binary.BigEndian.Uint32(b[8:])),
		Timers: Timers{
			DesiredMinTx:  interval(b[12:]),
			RequiredMinRx: interval(b[16:]),
			DetectMult:    b[2],
		},
		RequiredMinEchoRx: interval(b[20:]),
	}
	length := int(b[3])
	switch {
	case b[0]>>5 != Version:
		return nil, DiscardVersion
	case length < headerLen, p.Flags&AuthPresent != 0 && length < headerLen+2, length > len(b):
		return nil, DiscardLength
	case p.DetectMult == 0:
		return nil, DiscardDetectMult
	case p.Flags&Multipoint != 0:
		return nil, DiscardMultipoint
	case p.My == 0:
		return nil, DiscardMyDiscriminator
	case p.Your == 0 && p.State != Down && p.State != AdminDown:
		return nil, DiscardYourDiscriminator
	}
	return b[:length], Accepted
}

func interval(b []byte) time.Duration {
	return time.Duration(binary.BigEndian.Uint32(b)) * time.Microsecond
}
