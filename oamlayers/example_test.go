package oamlayers_test

import (
	"encoding/hex"
	"fmt"
	"log"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/lspoam/lspoam/oamlayers"
	"github.com/lspoam/lspoam/oamtlv"
)

func Example() {
	frame, _ := hex.DecodeString("0200000000020200000000018847" + // Ethernet
		"000640ff0000d101" + "10000025" + // label 100 and the GAL; the ACH
		"0001000001040000000000010000000100000000000000000000000000000000" + // an echo request
		"001b0014" + "80000000" + "0064000c32800000" + "006500040000002a") // OAM Functions

	// With a capture, the link type comes from its pcapgo.Reader.
	decoder, err := oamlayers.Decoder(layers.LinkTypeEthernet)
	if err != nil {
		log.Fatal(err)
	}
	packet := gopacket.NewPacket(frame, decoder, gopacket.Default)
	if damage := packet.ErrorLayer(); damage != nil {
		log.Fatal(damage.Error())
	}
	if echo, ok := packet.Layer(oamlayers.LayerTypeEcho).(*oamlayers.Echo); ok {
		dialect := echo.Dialect()
		tlv, _ := oamtlv.Find(dialect, &echo.Message)
		config, err := oamtlv.Decode(dialect, tlv.Value)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(dialect, "asks for a", config.Functions, "with discriminator", config.BFD.Discriminator)
	}
	// Output: rfc7759 asks for a continuity check with discriminator 42
}
