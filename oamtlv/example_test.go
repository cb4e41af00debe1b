package oamtlv_test

import (
	"fmt"
	"log"
	"time"

	"github.com/lspoam/lspoam/oamtlv"
)

func Example() {
	// The ingress proposes 10 ms.
	tlv, err := oamtlv.Encode(oamtlv.RFC7759, &oamtlv.Config{Functions: oamtlv.CC, BFD: &oamtlv.BFD{
		Version: 1, UDP: true, Symmetric: true, Discriminator: 42, Timers: &oamtlv.Timers{Tx: 10 * time.Millisecond, Rx: 10 * time.Millisecond},
	}})
	if err != nil {
		log.Fatal(err)
	}

	// The egress goes no faster than 50 ms.
	request, err := oamtlv.Decode(oamtlv.RFC7759, tlv.Value)
	if err != nil {
		log.Fatal(err)
	}
	agreed, reply, refusal := oamtlv.Negotiate(oamtlv.RFC7759, request, oamtlv.Capabilities{Discriminator: 7, MinInterval: 50 * time.Millisecond, DetectMult: 3, UDP: true})
	if refusal != nil {
		log.Fatal(refusal)
	}
	fmt.Println(agreed.Encap, "to", agreed.Remote, "every", reply.BFD.Timers.Tx)
	// Output: udp to 42 every 50ms
}
