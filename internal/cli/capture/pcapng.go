package capture

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/google/gopacket/pcapgo"
)

// Block types.
const (
	blockInterface = 1
	blockObsolete  = 2 // an early form of blockEnhanced
	blockSimple    = 3
	blockEnhanced  = 6
	blockSection   = 0x0a0d0d0a
)

const (
	byteOrderMagic = 0x1a2b3c4d
	minBlockLen    = 12
	maxBlockLen    = 16 << 20
	maxInterfaces  = 1 << 12
)

var errBlock = errors.New("a pcapng block is damaged")

func openPcapng(r *bufio.Reader) (func() (Frame, error), error) {
	blocks := &blockReader{r: r}
	ng, err := pcapgo.NewNgReader(blocks, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	if err != nil {
		return nil, unexpected(err)
	}
	return func() (f Frame, err error) {
		// pcapgo panics on some options, such as a time resolution that overflows.
		defer func() {
			if recover() != nil {
				err = errBlock
			}
		}()
		data, info, err := ng.ReadPacketData()
		if err != nil {
			return Frame{}, err
		}
		return Frame{info.Timestamp, blocks.links[info.InterfaceIndex], data}, nil
	}, nil
}

// A blockReader passes on only whole blocks whose lengths are sound. pcapgo would
// take a cut-off block for the end, and allocate whatever a length says.
type blockReader struct {
	r     *bufio.Reader
	block bytes.Buffer
	order binary.ByteOrder
	links []LinkType // of the section's interfaces
}

func (b *blockReader) Read(p []byte) (int, error) {
	if b.block.Len() == 0 {
		if err := b.fill(); err != nil {
			b.block.Reset()
			return 0, err
		}
	}
	return b.block.Read(p)
}

func (b *blockReader) fill() error {
	start, err := b.r.Peek(minBlockLen)
	switch {
	case len(start) == 0:
		return err
	case err != nil:
		return unexpected(err)
	case binary.BigEndian.Uint32(start) == blockSection:
		b.order, b.links = binary.LittleEndian, nil
		if binary.BigEndian.Uint32(start[8:]) == byteOrderMagic {
			b.order = binary.BigEndian
		}
	}
	length := b.order.Uint32(start[4:])
	if length < minBlockLen || length > maxBlockLen {
		return fmt.Errorf("%w: it claims %d bytes", errBlock, length)
	}
	if _, err := io.CopyN(&b.block, b.r, int64(length)); err != nil {
		return unexpected(err)
	}
	return b.inspect(b.block.Bytes())
}

func (b *blockReader) inspect(block []byte) error {
	const capturedLenOffset, packetOverhead = 20, 32
	word := func(offset int) int { return int(b.order.Uint32(block[offset:])) }
	if word(len(block)-4) != len(block) {
		return fmt.Errorf("%w: its two lengths differ", errBlock)
	}
	switch word(0) {
	case blockInterface:
		b.links = append(b.links, LinkType(b.order.Uint16(block[8:])))
		if len(b.links) > maxInterfaces {
			return fmt.Errorf("a pcapng section has more than %d interfaces", maxInterfaces)
		}
	case blockEnhanced, blockObsolete:
		if len(block) < packetOverhead || word(capturedLenOffset) > len(block)-packetOverhead {
			return fmt.Errorf("%w: its packet is longer than itself", errBlock)
		}
	case blockSimple:
		if word(8) > maxFrameLen {
			return fmt.Errorf("%w: it claims a packet of %d bytes", errBlock, word(8))
		}
	}
	return nil
}
