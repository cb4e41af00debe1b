package lspping

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"

	"github.com/lspoam/lspoam/internal/tlv"
)

// Validate fails unless the same FECs would be read back from the wire form of s, but for an
// address's zone and a prefix's host bits. Message.Append makes the same checks.
func (s FECStack) Validate() error {
	if err := s.check(); err != nil {
		return err
	}
	if n := len(s.appendValue(nil)); n > tlv.MaxLen {
		return fmt.Errorf("the FEC stack has %d bytes; the most is %d", n, tlv.MaxLen)
	}
	return nil
}

func (s FECStack) check() error {
	for i, f := range s {
		if f == nil {
			return fmt.Errorf("FEC %d of the stack is nil", i+1)
		}
		if err := check(f); err != nil {
			return fmt.Errorf("%T: %w", f, err)
		}
	}
	return nil
}

func (f LDP) check() error          { return checkPrefix(f.Prefix) }
func (f BGP) check() error          { return checkPrefix(f.Prefix) }
func (f Generic) check() error      { return checkPrefix(f.Prefix) }
func (f VPN) check() error          { return checkPrefix(f.Prefix) }
func (f PrefixSID) check() error    { return cmp.Or(checkPrefix(f.Prefix), f.IGP.check()) }
func (f Nil) check() error          { return f.Label.Validate() }
func (f EntropyLabel) check() error { return f.Label.Validate() }

func (f RSVP) check() error {
	return cmp.Or(checkAddr("Endpoint", f.Endpoint, f.Endpoint),
		checkAddr("ExtendedTunnel", f.ExtendedTunnel, f.Endpoint), checkAddr("Sender", f.Sender, f.Endpoint))
}

func (f PWID) check() error {
	return cmp.Or(checkAddr("Src", f.Src, f.Src), checkAddr("Dst", f.Dst, f.Src))
}

func (f GeneralizedPW) check() error {
	if n := max(len(f.AGI.Value), len(f.SAII.Value), len(f.TAII.Value)); n > math.MaxUint8 {
		return fmt.Errorf("an attachment identifier has %d bytes; the most is %d", n, math.MaxUint8)
	}
	return PWID{Src: f.Src, Dst: f.Dst}.check()
}

func (f AdjacencySID) check() error {
	if err := f.IGP.check(); err != nil {
		return err
	}
	numbered, unnumbered := f.Local.IsValid() || f.Remote.IsValid(), f.LocalID != 0 || f.RemoteID != 0
	switch bits := [...]int{AnyIGP: 0, OSPF: 32, ISIS: 48}[f.IGP]; {
	case (f.From|f.To)>>bits != 0:
		return fmt.Errorf("with this IGP, From and To have %d bits", bits)
	case numbered && unnumbered, f.Parallel && (numbered || unnumbered):
		return errors.New("give only one of addresses, identifiers and Parallel")
	case numbered:
		return cmp.Or(checkAddr("Local", f.Local, f.Local), checkAddr("Remote", f.Remote, f.Local))
	}
	return nil
}

func (f UnknownFEC) check() error {
	r := fecReader{Reader: tlv.NewReader(nil), addrLen: addrLen(f.Type)}
	if known := r.fec(f.Type); known != (UnknownFEC{Type: f.Type}) {
		return fmt.Errorf("type %d is that of %T", f.Type, known)
	}
	return nil
}

func (igp IGP) check() error {
	if igp > ISIS {
		return fmt.Errorf("there is no IGP %d", igp)
	}
	return nil
}

// checkPrefix allows bits beyond the length, which are written as zero.
func checkPrefix(p netip.Prefix) error {
	if !p.IsValid() {
		return errors.New("it has no valid Prefix")
	}
	return nil
}

// checkAddr wants a to be of the same family as first. It allows a zone, which is not written.
func checkAddr(field string, a, first netip.Addr) error {
	switch {
	case !a.IsValid():
		return fmt.Errorf("it has no %s", field)
	case a.Is4() != first.Is4():
		return fmt.Errorf("%s: IPv4 and IPv6 addresses are mixed", field)
	}
	return nil
}
