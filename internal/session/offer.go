package session

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

// An Offer is an echo request that asks for a session.
type Offer struct {
	Dialect oamtlv.Dialect
	// Proposed is nil in RFC 5884.
	Proposed *oamtlv.Config
	// value is what Proposed was decoded from. It keeps the order of the sub-TLVs.
	value  []byte
	Remote bfd.Discriminator
	// From is the ingress's address, or not valid if the request does not say.
	From             netip.Addr
	Handle, Sequence uint32

	// The caller fills in the rest. Path is the one that the request came on, and Via the
	// reverse path that it names, if any.
	Path, Via *path.Path
	// HasIP says that the request had an IP header, and OnChannel that it had an ACH.
	HasIP, OnChannel bool
}

// An OfferError is an OAM Functions TLV that cannot be read.
type OfferError struct {
	TLV lspping.RawTLV
	Err error
}

// ReadOffer returns nil for a plain ping. Of several dialects, the richest wins.
func ReadOffer(m *lspping.Message, from netip.Addr) (*Offer, *OfferError) {
	o := &Offer{From: from, Handle: m.Handle, Sequence: m.Sequence}
	for _, dialect := range [...]oamtlv.Dialect{oamtlv.RFC7759, oamtlv.Draft01} {
		raw, ok := oamtlv.Find(dialect, m)
		if !ok {
			continue
		}
		proposed, err := oamtlv.Decode(dialect, raw.Value)
		if err != nil {
			return o, &OfferError{raw, err}
		}
		if proposed.Functions == 0 {
			continue
		}
		o.Dialect, o.Proposed, o.value = dialect, proposed, raw.Value
		if proposed.BFD != nil && proposed.Functions&(oamtlv.CC|oamtlv.CV) != 0 {
			o.Remote = proposed.BFD.Discriminator
		}
		if proposed.Source != nil && !from.IsValid() {
			o.From = proposed.Source.Node.Addr()
		}
		return o, nil
	}
	remote, ok := lspping.Find[lspping.BFDDiscriminator](m)
	if !ok {
		return nil, nil
	}
	o.Dialect, o.Remote = oamtlv.RFC5884, bfd.Discriminator(remote)
	return o, nil
}

// Beside returns the RFC 5884 offer of a request whose OAM Functions TLV asks for no BFD, or nil.
func (o *Offer) Beside(m *lspping.Message) *Offer {
	remote, _ := lspping.Find[lspping.BFDDiscriminator](m)
	if remote == 0 || o.Proposed == nil || o.Proposed.Functions&(oamtlv.CC|oamtlv.CV) != 0 {
		return nil
	}
	plain := *o
	plain.Dialect, plain.Proposed, plain.Remote = oamtlv.RFC5884, nil, bfd.Discriminator(remote)
	return &plain
}

// An EgressKey is the tuple of RFC 7726 section 2.1. With the ingress's address in it, a
// request can never touch another ingress's session.
type EgressKey struct {
	From   netip.Addr
	fec    lspping.FEC
	remote bfd.Discriminator
}

// Key names the session that the offer is for.
func (o *Offer) Key() EgressKey { return EgressKey{o.From, o.Path.Incoming().Bottom(), o.Remote} }

// WantsDirectLoss reports whether the offer needs the path's traffic counted, and may ask that.
func (o *Offer) WantsDirectLoss(node *config.Config) bool {
	return o.Proposed != nil && o.Proposed.Extras(o.Dialect).Modes&oamtlv.DirectLoss != 0 && o.mayMeasure(node, mpls.ChannelDirectLoss)
}

func (o *Offer) mayMeasure(node *config.Config, c mpls.Channel) bool {
	return o.Path.HasChannel() && slices.Contains(node.Accept.Measure, c)
}

// replyAddress returns the address that BFD in UDP would be sent from, if any.
func (o *Offer) replyAddress(node *config.Config) (netip.Addr, bool) {
	address, ok := node.Node.Address(o.From.Is6())
	return address, ok && o.HasIP
}

// TiedKey returns the key that the config ties to a path or to an ingress, or nil.
func TiedKey(node *config.Config, p *path.Path, from netip.Addr) *bfd.Key {
	return cmp.Or(p.In.Key, node.Accept.KeyFor(from))
}
