package vccv

import (
	"errors"
	"fmt"
)

var (
	// ErrNothingCommon is wrapped when two ends share no type of a kind.
	ErrNothingCommon = errors.New("the two ends have nothing in common")
	// ErrTypeError is wrapped for the "VCCV Type Error" of RFC 7708 section 6, and for
	// any other type that the pseudowire cannot carry.
	ErrTypeError = errors.New("VCCV type error")
)

// A Pseudowire is what decides which types are possible.
type Pseudowire struct {
	L2TP bool
	// ControlWord says that an MPLS pseudowire has one. L2TPv3 must have its sublayer.
	ControlWord bool
	// SignalsStatus says that LDP or L2TPv3 tells of the attachment circuit, so that
	// BFD should not (RFC 5885 section 3.3).
	SignalsStatus bool
}

// Possible returns every type that the pseudowire can carry.
func (p Pseudowire) Possible() Capabilities {
	const every = ^CV(0)
	switch {
	case p.L2TP:
		return Capabilities{ControlWord, every &^ LSPPing}
	case p.ControlWord:
		return Capabilities{ControlWord | RouterAlert | TTL, every}
	default:
		return Capabilities{GAL | RouterAlert | TTL, every}
	}
}

// Framing returns the framing of one control channel type.
func (p Pseudowire) Framing(cc CC) Framing {
	return Framing{cc, p.L2TP || p.ControlWord || cc == GAL}
}

// A Selection is what two ends use. Select makes one.
type Selection struct {
	Pseudowire
	Local, Peer Capabilities
	CC          CC
}

// Select picks the control channel type (RFC 5085 section 7, RFC 7708 section 6).
// Both ends get the same result.
func (p Pseudowire) Select(local, peer Capabilities) (Selection, error) {
	s, possible := Selection{Pseudowire: p, Local: local, Peer: peer}, p.Possible()
	switch {
	case local.CC&^possible.CC != 0:
		return s, fmt.Errorf("%w: this pseudowire can use %v, and not %v", ErrTypeError, possible.CC, local.CC&^possible.CC)
	case local.CV&^possible.CV != 0:
		return s, fmt.Errorf("%w: this pseudowire cannot use %v", ErrTypeError, local.CV&^possible.CV)
	case !p.L2TP && peer.CC&GAL != 0 && (p.ControlWord || peer.CC&ControlWord != 0):
		return s, fmt.Errorf("%w: the peer advertises %v, and the GAL excludes a control word", ErrTypeError, peer.CC)
	}
	s.CC = first(local.CC&peer.CC, ControlWord, GAL, RouterAlert, TTL)
	if s.CC == 0 {
		return s, s.nothingCommon("the control channel")
	}
	return s, nil
}

// Common returns the connectivity verification types that both ends have, and that
// the control channel can carry (RFC 5885 section 3.3).
func (s *Selection) Common() CV {
	common := s.Local.CV & s.Peer.CV
	if !s.Framing(s.CC).ACH {
		common &^= WithoutIP
	}
	if s.SignalsStatus {
		common &^= WithStatus
	}
	return common
}

// BFD picks the type for BFD (RFC 5885 section 4).
func (s *Selection) BFD() (CV, error) {
	return s.pick("BFD", BFDACHStatus, BFDACH, BFDUDPStatus, BFDUDP)
}

// SBFD picks the type for S-BFD, which may run beside BFD (RFC 7885 section 3).
func (s *Selection) SBFD() (CV, error) { return s.pick("S-BFD", SBFDUDP, SBFDACH) }

// LSPPing says why LSP Ping cannot be used, if so.
func (s *Selection) LSPPing() error {
	_, err := s.pick("LSP Ping", LSPPing)
	return err
}

func (s *Selection) pick(kind string, order ...CV) (CV, error) {
	if cv := first(s.Common(), order...); cv != 0 {
		return cv, nil
	}
	switch shared := first(s.Local.CV&s.Peer.CV, order...); {
	case shared == 0:
	case shared&WithoutIP != 0 && !s.Framing(s.CC).ACH:
		kind += fmt.Sprintf(" (%v needs a control word or the GAL)", shared)
	default:
		kind += fmt.Sprintf(" (%v is ruled out, since signaling carries the status)", shared)
	}
	return 0, s.nothingCommon(kind)
}

func (s *Selection) nothingCommon(kind string) error {
	return fmt.Errorf("%w for %s: this end has %v; the peer has %v", ErrNothingCommon, kind, s.Local, s.Peer)
}

func first[T CC | CV](set T, order ...T) T {
	for _, t := range order {
		if set&t != 0 {
			return t
		}
	}
	return 0
}
