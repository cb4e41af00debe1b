package session

import (
	"fmt"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/defect"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// verdictOf says what a return code shows about the path (RFC 8029 section 3.1).
func verdictOf(code lspping.ReturnCode, hasProblem bool) defect.Reply {
	switch code {
	case lspping.NoMapping, lspping.WrongLabel, lspping.NoLabelEntry, lspping.WrongProtocol, lspping.WrongInterface:
		return defect.WrongFEC
	case lspping.DownstreamMismatch, lspping.LabelSwitched, lspping.NoForwarding, lspping.PrematureEnd, lspping.FECChanged:
		return defect.NotForwarded
	}
	if hasProblem {
		return defect.Refused
	}
	return defect.Accepted
}

// meaningOf puts a reply that is no success into words.
func (in *Ingress) meaningOf(asked oamtlv.Dialect, result lspping.Result) string {
	name, isRefusal := oamtlv.RefusalName(asked, result.Code)
	key := in.asked.Key
	hasKey, gach := key != nil && key != bfd.IntegrityKey(), in.s.Terms.Encap == oamtlv.GACh
	functions := in.asked.Functions
	switch code := result.Code; {
	case code == lspping.NotUnderstood:
		return fmt.Sprintf("the egress does not understand the %v request", asked)
	case code == lspping.NoMapping:
		return fmt.Sprintf("the egress has no binding for %v", in.s.Path().FEC)
	case code == lspping.WrongLabel:
		return fmt.Sprintf("the egress has bound %v to another label", in.s.Path().FEC)
	case code == lspping.NoLabelEntry:
		return "the request reached a router that has no entry for its label"
	case !isRefusal:
		return fmt.Sprintf("the reply says: %v", result)
	case code == oamtlv.UnknownKeyID && hasKey:
		return fmt.Sprintf("the egress does not accept the key with id %d: it has no such key, or its in.key or accept.keys names another", key.ID())
	case code == oamtlv.UnsupportedAuthType && hasKey:
		return fmt.Sprintf("the egress does not accept %v for the key with id %d", key.Type(), key.ID())
	case code == oamtlv.UnsupportedAuthType:
		return "the egress requires authentication with a key"
	case code == oamtlv.UnsupportedEncap && functions&oamtlv.CV != 0:
		return "the egress cannot run CV on the G-ACh; its path needs an outgoing side and a label that is not null"
	case code == oamtlv.DraftUnsupported && functions != oamtlv.CC:
		return fmt.Sprintf("the egress refused without saying what; it may be unable to run %v, or differ in authentication", functions&^oamtlv.CC)
	case code == oamtlv.UnsupportedEncap && gach:
		return "the egress cannot run the session on the G-ACh; its path may have no outgoing side"
	case code == oamtlv.DraftUnsupported && hasKey:
		return fmt.Sprintf("the egress refused without saying what; most likely it does not accept the key with id %d of type %v on this path", key.ID(), key.Type())
	case code == oamtlv.DraftUnsupported:
		return "the egress refused without saying what; it may require authentication"
	default:
		return "the egress refused: " + name
	}
}
