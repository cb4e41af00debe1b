package status

import (
	"fmt"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/oamtlv"
)

// explainDiscard says why the far end's BFD packets are dropped, if they are.
func (v *View) explainDiscard(far Role) string {
	if v.Discard.Reason == drop.None {
		return ""
	}
	return fmt.Sprintf("the %s's BFD packets are discarded: %s", far, v.flawOf(v.Discard))
}

// explainLostReply is the same for the replies to an ingress. A duplicate is no loss.
func (v *View) explainLostReply() string {
	in, ok := v.Role.(*session.Ingress)
	lost := v.LostReply
	if !ok || lost == nil || in.Requests.Unanswered == 0 || lost.Reason == drop.EchoUnmatched && lost.Sequence == in.Requests.Replied && lost.Sequence != 0 {
		return ""
	}
	return "the egress's echo replies are discarded: " + v.flawOf(lost.Discard)
}

// flaws holds the words that need no more than the reason.
var flaws = map[drop.Reason]string{
	drop.LabelStack:        "their label stack is malformed or too deep",
	drop.ACH:               "their associated channel header is malformed",
	drop.IPHeader:          "their IP header is malformed",
	drop.UDPHeader:         "their UDP length is wrong",
	drop.NotOAM:            "their destination address or their framing marks them as user traffic",
	drop.L2TPSession:       "their L2TPv3 session ID is unknown here",
	drop.L2TPCookie:        "their L2TPv3 cookie is wrong",
	drop.VCCVType:          "they use a VCCV type that this end did not advertise",
	drop.VCCVTTL:           "their IP TTL is not 255",
	drop.TTL:               "their IP TTL is not 255",
	drop.WrongInterface:    "they come by another interface",
	drop.ChangedSource:     "their source address or My Discriminator has changed",
	drop.SourceNotAccepted: "they are routed from an address that is neither the path's far end nor in accept.from",
	drop.NoMEP:             "their Source MEP-ID TLV is missing or malformed",
	drop.WrongMEP:          "they carry another MEP-ID than the expected one",

	drop.Discarded(bfd.DiscardVersion):           "their BFD version is not 1",
	drop.Discarded(bfd.DiscardLength):            "their BFD length is wrong",
	drop.Discarded(bfd.DiscardDetectMult):        "their detect multiplier is 0",
	drop.Discarded(bfd.DiscardMultipoint):        "their Multipoint bit is set",
	drop.Discarded(bfd.DiscardMyDiscriminator):   "their My Discriminator is 0",
	drop.Discarded(bfd.DiscardYourDiscriminator): "their Your Discriminator is 0 in the state Init or Up",
	drop.Discarded(bfd.DiscardAuthUnexpected):    "they are authenticated, and this end has no key for the session",
	drop.Discarded(bfd.DiscardAuthSequence):      "their authentication sequence numbers jumped, as after a restart",
	drop.Discarded(bfd.DiscardDemand):            "they have the Demand bit or the destination port of an S-BFD request",

	drop.EchoMalformed: "they are malformed",
	drop.EchoUnmatched: "they come too late, or with a sequence number that was not sent",
	drop.EchoRate:      "they are part of a flood",
	drop.EchoQueueFull: "this node is too busy to read them",
}

func (v *View) flawOf(d drop.Discard) string {
	switch d.Reason {
	case drop.NoSession:
		if d.Value == 0 {
			return "their Your Discriminator is 0, and nothing else ties them to this session"
		}
		return fmt.Sprintf("their Your Discriminator is %d, and this session's discriminator is %v", d.Value, v.Local)
	case drop.ChangedSource:
		if m := v.Monitor(); m != nil && m.Remote != 0 && v.Status.State != bfd.Up {
			return fmt.Sprintf("their My Discriminator is not %v, which is remote_discriminator", m.Remote)
		}
	case drop.UDPChecksum:
		if d.Value == 0 {
			return "their UDP checksum is 0, which IPv6 does not allow"
		}
		return "their UDP checksum is wrong"
	case drop.ForeignLabel:
		return fmt.Sprintf("they come under the label %d, which does not end here", d.Value)
	case drop.UnknownChannel:
		return fmt.Sprintf("they come on the channel type 0x%04x, which this end does not run there", d.Value)
	case drop.WrongEncap:
		if peer := v.Path().Peer; peer != nil {
			return wrongPort(peer)
		}
		return fmt.Sprintf("they are not in the %s encapsulation", v.encapText())
	case drop.TTL:
		if peer := v.Path().Peer; peer != nil && peer.Multihop {
			return fmt.Sprintf("their IP TTL is below the min_ttl of %d", d.Value)
		}
	case drop.WrongInterface:
		if peer := v.Path().Peer; peer == nil || peer.Multihop {
			return "they come in another VRF"
		}
	case drop.WrongLabel:
		if in := v.Path().In; in != nil && !v.Path().IsL2TP() {
			return fmt.Sprintf("they do not come under the label %v", in.Label)
		}
		return "they come on another path"
	case drop.Discarded(bfd.DiscardAuthMissing):
		return "they are not authenticated, and this end uses " + path.DescribeKey(v.Key)
	case drop.Discarded(bfd.DiscardAuthType), drop.Discarded(bfd.DiscardAuthKeyID):
		return "they do not use " + path.DescribeKey(v.Key)
	case drop.Discarded(bfd.DiscardAuthSecret), drop.Discarded(bfd.DiscardAuthLength):
		return "the two ends have different secrets for " + path.DescribeKey(v.Key)
	}
	if flaw, known := flaws[d.Reason]; known {
		return flaw
	}
	return fmt.Sprintf("they are counted as %v", d.Reason)
}

func wrongPort(peer *path.Peer) string {
	switch {
	case peer.IsReflector():
		return fmt.Sprintf("they are not routed from port %d", peer.Port())
	case peer.Multihop:
		return fmt.Sprintf("they are not routed to port %d; check that multihop is the same at both ends, and the port too", peer.Port())
	default:
		return fmt.Sprintf("they are not routed to port %d; check that multihop is the same at both ends", peer.Port())
	}
}

func (v *View) encapText() string {
	if cv := v.CVType(); cv != 0 {
		return cv.String()
	}
	if v.Terms.Encap == oamtlv.GACh {
		return fmt.Sprintf("%v (channel %v)", v.Terms.Encap, v.Channel)
	}
	return v.Terms.Encap.String()
}
