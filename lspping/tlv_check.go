package lspping

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/lspoam/lspoam/internal/tlv"
	"github.com/lspoam/lspoam/mpls"
)

// This file holds what Message.Append asks of each TLV. A 16-bit length inside one needs
// no check, because it cannot overflow unless the TLV's own does.

func (t BFDReversePath) check() error { return FECStack(t).check() }

// check wants the value of a type that Parse interprets to be one that it accepts.
func (t RawTLV) check() error {
	switch t.Type {
	case typeFECStack, typeLegacyDownstream, typePad, typeVendor, typeArrival, typeErrored, typeReplyTOS,
		typeSourceID, typeDestinationID, typeBFDDiscriminator, typeDownstream, typeBFDReversePath:
		_, err := parseTLVs(tlv.Append(nil, uint16(t.Type), t.Value))
		return err
	default:
		return nil
	}
}

func (a Arrival) check() error {
	if len(a.Labels) == 0 {
		return a.checkFamily()
	}
	return cmp.Or(a.checkFamily(), a.Labels.Validate())
}

func (d Downstream) check() error {
	for _, l := range d.Labels {
		if err := (mpls.Entry{Label: l.Label, Class: l.Class}).Validate(); err != nil {
			return err
		}
	}
	for i := 0; i < len(d.Changes) && !d.Legacy; i++ {
		if err := d.Changes[i].check(); err != nil {
			return err
		}
	}
	return cmp.Or(d.checkFamily(), d.Multipath.Validate())
}

func (i *Interface) checkFamily() error {
	if i.Address.IsValid() && i.Address.BitLen() != i.Router.BitLen() {
		return fmt.Errorf("the interface %s needs a Router of the same IP version", i.Address)
	}
	return nil
}

func (c *FECChange) check() error {
	if c.FEC == nil {
		if c.Pop {
			return nil
		}
		return errors.New("a FEC stack change pushes no FEC")
	}
	if err := (FECStack{c.FEC}).check(); err != nil {
		return err
	}
	if n := tlv.HeaderLen + len(c.FEC.appendValue(nil)); n > longestChangedFEC {
		return fmt.Errorf("the FEC of a stack change has %d bytes; the most is %d", n, longestChangedFEC)
	}
	return nil
}

// An encoder is a TLV or a FEC.
type encoder interface{ appendValue(b []byte) []byte }

// check passes every value of a type that has no check method.
func check(e encoder) error {
	if c, ok := e.(interface{ check() error }); ok {
		return c.check()
	}
	return nil
}
