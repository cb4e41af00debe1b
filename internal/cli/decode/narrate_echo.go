package decode

import (
	"fmt"
	"strings"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

// bootstrapResult describes the outcome of a bootstrap request, if e is the reply to one.
func bootstrapResult(e *echo) string {
	asked := e.request
	switch {
	case asked == nil || asked.dialect == oamtlv.None:
		return ""
	case e.Result.Code != lspping.Egress:
		return fmt.Sprintf("Refused in %v: %s (return code %d).", asked.dialect, e.result(), uint8(e.Result.Code))
	case asked.dialect == oamtlv.RFC5884:
		return "Agreed in rfc5884: discriminators only; BFD settles the timers."
	case e.dialect != asked.dialect:
		return fmt.Sprintf("The egress ignored the %v TLV, so nothing in it was agreed.", asked.dialect)
	case e.functions == nil || asked.functions == nil:
		return ""
	}
	terms, err := agreement(asked.dialect, asked.functions, e.functions, asked.onGACh)
	if err != nil {
		return fmt.Sprintf("The reply does not fit the request: %v.", err)
	}
	return fmt.Sprintf("Agreed in %v: %s.", asked.dialect, strings.Join(terms, "; "))
}

// agreement works out the agreed terms in the same way as the ingress.
func agreement(d oamtlv.Dialect, request, reply *oamtlv.Config, onGACh bool) ([]string, error) {
	if request.BFD == nil {
		return append([]string{reply.Functions.String()}, describeExtras(reply.Extras(d))...), nil
	}
	var own bfd.Timers
	if t := request.BFD.Timers; t != nil {
		own = bfd.Timers{DesiredMinTx: t.Tx, RequiredMinRx: t.Rx}
	}
	encap, carrier := oamtlv.UDP, "UDP"
	if d == oamtlv.Draft01 && (onGACh || request.Functions&oamtlv.CV != 0) || reply.BFD != nil && reply.BFD.GACh {
		encap, carrier = oamtlv.GACh, "the G-ACh"
	}
	a, err := oamtlv.Conclude(d, request, reply, own, encap)
	timers := fmt.Sprintf("%v forward and %v back", a.Timers.DesiredMinTx, a.Timers.RequiredMinRx)
	switch {
	case a.NegotiateInBFD:
		timers = "BFD settles the timers"
	case a.Mode == bfd.Source:
		timers = fmt.Sprintf("%v forward only", a.Timers.DesiredMinTx)
	}
	return append([]string{fmt.Sprintf("%v over %s", a.Functions, carrier), timers, describeAuth(a.Integrity, a.Auth)}, describeExtras(a.Extras)...), err
}
