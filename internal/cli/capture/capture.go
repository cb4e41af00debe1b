// Package capture reads pcap and pcapng streams, compressed or not, in bounded memory.
package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/google/gopacket/pcapgo"
)

// ErrCutOff means that the stream ends within a header or a frame.
var ErrCutOff = errors.New("the capture is cut off")

var errFormat = errors.New("not a pcap or pcapng capture")

// maxFrameLen is the largest snap length of libpcap.
const maxFrameLen = 1 << 18

// A LinkType says which header a frame starts with. gopacket's type has only the low byte.
type LinkType uint16

// A Frame is one captured packet.
type Frame struct {
	Time time.Time
	Link LinkType
	Data []byte
}

// A Reader gives the frames of one capture.
type Reader struct{ next func() (Frame, error) }

// NewReader detects the compression and the format from the first bytes.
func NewReader(r io.Reader) (*Reader, error) {
	plain, err := decompress(bufio.NewReader(r))
	if err != nil {
		return nil, cutOff(err)
	}
	var next func() (Frame, error)
	magic, err := plain.Peek(4)
	switch {
	case errors.Is(err, io.EOF) && len(magic) == 0:
		err = fmt.Errorf("%w: it is empty", errFormat)
	case errors.Is(err, io.EOF):
		err = errFormat
	case err != nil:
	case binary.BigEndian.Uint32(magic) == blockSection:
		next, err = openPcapng(plain)
	case isPcapMagic(binary.BigEndian.Uint32(magic)):
		next, err = openPcap(plain, binary.BigEndian)
	case isPcapMagic(binary.LittleEndian.Uint32(magic)):
		next, err = openPcap(plain, binary.LittleEndian)
	default:
		err = errFormat
	}
	if err != nil {
		return nil, cutOff(err)
	}
	return &Reader{next}, nil
}

// Next returns the next frame, or io.EOF after the last.
func (r *Reader) Next() (Frame, error) {
	f, err := r.next()
	return f, cutOff(err)
}

func cutOff(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrCutOff
	}
	return err
}

// unexpected turns io.EOF into io.ErrUnexpectedEOF, for a read where the stream may not end.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func isPcapMagic(word uint32) bool {
	const microseconds, nanoseconds = 0xa1b2c3d4, 0xa1b23c4d
	return word == microseconds || word == nanoseconds
}

func openPcap(r *bufio.Reader, order binary.ByteOrder) (func() (Frame, error), error) {
	const linkTypeOffset, headerLen = 20, 24
	header, err := r.Peek(headerLen)
	if err != nil {
		return nil, unexpected(err)
	}
	link := LinkType(order.Uint32(header[linkTypeOffset:]))
	pcap, err := pcapgo.NewReader(r)
	if err != nil {
		return nil, err
	}
	// Ignore the file's snap length. Some programs write one that is too small, and a damaged one could
	// allocate a huge buffer.
	pcap.SetSnaplen(maxFrameLen)
	return func() (Frame, error) {
		data, info, err := pcap.ReadPacketData()
		if info.CaptureLength > 0 {
			err = unexpected(err)
		}
		return Frame{info.Timestamp, link, data}, err
	}, nil
}
