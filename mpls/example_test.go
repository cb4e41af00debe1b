package mpls_test

import (
	"fmt"
	"log"

	"github.com/lspoam/lspoam/mpls"
)

func Example() {
	// The headers of a continuity check on the LSP with label 100.
	frame := mpls.Stack{{Label: 100, TTL: 255}, {Label: mpls.GAL, TTL: 1}}.Append(nil)
	frame = mpls.AppendACH(frame, mpls.ChannelCC)
	fmt.Printf("%x\n", frame)

	stack, rest, err := mpls.ParseStack(nil, frame)
	if err != nil {
		log.Fatal(err)
	}
	channel, _, err := mpls.ParseACH(rest)
	fmt.Println(stack[0].Label, channel == mpls.ChannelCC, err)
	// Output:
	// 000640ff0000d10110000022
	// 100 true <nil>
}
