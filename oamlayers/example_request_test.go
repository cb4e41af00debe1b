package oamlayers_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamlayers"
)

// The output follows the figures of RFC 3032 section 2.1 and RFC 8029 sections 3, 3.2.1 and 4.3.
func ExampleEchoRequest() {
	request := oamlayers.EchoRequest{
		Labels: mpls.Stack{{Label: 100, TTL: 255}, {Label: 200, TTL: 255}},
		Source: netip.MustParseAddrPort("192.0.2.1:49152"),
		Message: lspping.Message{
			Type: lspping.Request, Flags: lspping.ValidateFEC, ReplyMode: lspping.ReplyUDP, Handle: 7, Sequence: 1,
			Sent: lspping.NewTimestamp(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)),
			TLVs: []lspping.TLV{lspping.FECStack{lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.2/32")}}},
		},
	}
	packet, err := request.Append(nil) // send it with EtherType 0x8847
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("labels %x\nIPv4   %x\nUDP    %x\nheader %x\nFEC    %x\n", packet[:8], packet[8:32], packet[32:40], packet[40:72], packet[72:])
	// Output:
	// labels 000640ff000c81ff
	// IPv4   46000050000040000111a396c00002017f00000194040000
	// UDP    c0000daf0038e928
	// header 00010001010200000000000700000001ed003780000000000000000000000000
	// FEC    0001000c00010005c000020220000000
}
