package lspping_test

import (
	"fmt"
	"log"
	"time"

	"github.com/lspoam/lspoam/lspping"
)

func Example() {
	// The ingress asks for a session, as in RFC 5884.
	fecs, err := lspping.ParseFECStack("ldp:192.0.2.2/32")
	if err != nil {
		log.Fatal(err)
	}
	request := lspping.Message{
		Type: lspping.Request, ReplyMode: lspping.ReplyUDP, Handle: 1, Sequence: 1, Sent: lspping.NewTimestamp(time.Now()),
		TLVs: []lspping.TLV{fecs, lspping.BFDDiscriminator(42)},
	}
	wire, err := request.Append(nil)
	if err != nil {
		log.Fatal(err)
	}

	// The egress reads it, and answers with its own discriminator.
	received, err := lspping.Parse(wire)
	if err != nil {
		log.Fatal(err)
	}
	target, _ := lspping.Find[lspping.FECStack](&received)
	remote, _ := lspping.Find[lspping.BFDDiscriminator](&received)
	reply := received.Answer(lspping.Result{Code: lspping.Egress, Subcode: 1}, time.Now(), lspping.BFDDiscriminator(7))
	fmt.Printf("%v, discriminator %d: %v\n", target, remote, reply.Result)
	// Output: ldp:192.0.2.2/32, discriminator 42: egress for the FEC at stack depth 1
}
