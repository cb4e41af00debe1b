package oamlayers

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
)

func someRequest() EchoRequest {
	return EchoRequest{
		Labels: mpls.Stack{{Label: 100, TTL: 255}, {Label: 200, TTL: 255}},
		Source: netip.MustParseAddrPort("192.0.2.1:49152"),
		Message: lspping.Message{
			Type: lspping.Request, ReplyMode: lspping.ReplyUDP,
			TLVs: []lspping.TLV{lspping.FECStack{lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.2/32")}}},
		},
	}
}

func TestBadEchoRequestNamesTheCause(t *testing.T) {
	for want, spoil := range map[string]func(*EchoRequest){
		"label 1048676":     func(r *EchoRequest) { r.Labels[1].Label = 1<<20 + 100 },
		"implicit null":     func(r *EchoRequest) { r.Labels[0].Label = mpls.ImplicitNull },
		"needs a Source":    func(r *EchoRequest) { r.Source = netip.AddrPort{} },
		"use 192.0.2.1":     func(r *EchoRequest) { r.Source = netip.MustParseAddrPort("[::ffff:192.0.2.1]:9") },
		"IP version":        func(r *EchoRequest) { r.Destination = netip.IPv6Loopback() },
		"not in 127":        func(r *EchoRequest) { r.Destination = netip.MustParseAddr("192.0.2.2") },
		"lspping.Request":   func(r *EchoRequest) { r.Message.Type = 0 },
		"no valid Prefix":   func(r *EchoRequest) { r.Message.TLVs[0] = lspping.FECStack{lspping.LDP{}} },
		"the IP packet has": func(r *EchoRequest) { r.Message.TLVs[0] = lspping.Pad{Filler: make([]byte, 65500)} },
	} {
		r := someRequest()
		spoil(&r)
		if _, err := r.Append(nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}
