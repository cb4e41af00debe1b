package session

import (
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// This file says which key a session should have while its keys change.

// WantedKey returns the key that the config has for the session. It differs from Key until the
// far end uses it too.
func (s *Session) WantedKey(node *config.Config) *bfd.Key {
	if e, ok := s.Role.(*Egress); ok {
		return e.wantedKey(node)
	}
	return s.Path().Monitor.Key
}

// LeadToWantedKey adds the change of key that the session needs, if any, unless a has one.
func (s *Session) LeadToWantedKey(node *config.Config, a *Actions) {
	if key := s.WantedKey(node); key != s.Key && a.NextKey == nil {
		a.leadTo(key)
	}
}

// askedKey returns the key that the next request names.
func (in *Ingress) askedKey() *bfd.Key {
	if in.asksWithOldKey {
		return in.s.Key
	}
	return in.asked.Key
}

// followKeyChange takes the reply to a request that named the next key, or the old one. It
// reports whether to ask again at once with the old, since the egress has yet to get the next.
func (in *Ingress) followKeyChange(asked oamtlv.Dialect, code lspping.ReturnCode, a *Actions) (asksAgain bool) {
	s, next := in.s, in.asked.Key
	namedNext := !in.asksWithOldKey && s.Key != nil && next != nil && s.Key.ID() != next.ID() && asked != oamtlv.RFC5884
	in.asksWithOldKey = false
	switch {
	case !namedNext:
	case code == oamtlv.UnknownKeyID, code == oamtlv.UnsupportedAuthType, code == oamtlv.DraftUnsupported:
		in.asksWithOldKey = !s.IsUp() || in.change.isProposed()
	case code == lspping.Egress && !s.IsUp() && a.Remote != s.BFD.Remote:
		a.leadTo(next) // the egress has started a session with that key alone
		a.DropsOldKey = true
	}
	return in.asksWithOldKey
}
