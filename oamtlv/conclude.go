package oamtlv

import (
	"errors"
	"fmt"

	"github.com/lspoam/lspoam/bfd"
)

// Conclude is the ingress's side. It checks a successful reply against the
// request, and returns what to run. own and encap are what the ingress wants,
// which a request does not always carry.
func Conclude(d Dialect, request, reply *Config, own bfd.Timers, encap Encap) (Agreement, error) {
	asked, got := request.BFD, reply.BFD
	switch {
	case asked == nil || got == nil || got.Discriminator == 0:
		return Agreement{}, errors.New("it has no discriminator")
	case request.Functions&^reply.Functions != 0:
		return Agreement{}, fmt.Errorf("it leaves out %v", request.Functions&^reply.Functions)
	case d == RFC7759 && (encap == GACh && !got.GACh || encap == UDP && !got.UDP):
		return Agreement{}, fmt.Errorf("it does not offer the %v encapsulation", encap)
	case d == RFC7759 && got.Unidirectional != asked.Unidirectional:
		return Agreement{}, errors.New("it changes the mode")
	case got.Integrity != asked.Integrity && (d == RFC7759 || got.Auth == nil),
		got.Auth != nil && (asked.Auth == nil || *got.Auth != *asked.Auth):
		return Agreement{}, errors.New("it changes the authentication")
	}
	if t := got.Timers; t != nil && !asked.NegotiateInBFD {
		own.DesiredMinTx, own.RequiredMinRx = max(own.DesiredMinTx, t.Rx), max(own.RequiredMinRx, t.Tx)
		if asked.Symmetric {
			both := max(own.DesiredMinTx, own.RequiredMinRx)
			own.DesiredMinTx, own.RequiredMinRx = both, both
		}
	}
	mode := bfd.Coordinated
	if asked.isIndependent(d) {
		mode, own.RequiredMinRx = bfd.Source, 0
	}
	return Agreement{
		Mode: mode, Extras: request.Extras(d).raisedTo(reply),
		Functions: request.Functions, Encap: encap, Remote: got.Discriminator, RemoteMEP: reply.Source,
		Timers: own, NegotiateInBFD: asked.NegotiateInBFD,
		Integrity: asked.Integrity, Auth: asked.Auth, Class: asked.Class,
	}, nil
}
