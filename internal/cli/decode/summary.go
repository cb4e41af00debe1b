package decode

import "strings"

// A summary is what a ladder shows of a message. It leaves out what changes with
// every packet, so that steady traffic has one summary.
type summary struct {
	topic    topic // of the headline
	headline string
	facts    []fact
}

// A topic is something that an end repeats in its packets, such as its timers. A ladder shows it
// only when it changes.
type topic string

const (
	topicRequest topic = "echo request"
	topicReply   topic = "echo reply"
)

type fact struct {
	topic topic
	text  string
}

// maxFactLen bounds what a session keeps of a message, which may have 64 KiB.
const maxFactLen = 400

func (s *summary) add(t topic, text string) { s.facts = append(s.facts, fact{t, clip(text)}) }

func clip(text string) string {
	if len(text) > maxFactLen {
		return strings.ToValidUTF8(text[:maxFactLen], "") + "..."
	}
	return text
}

func (r *record) summary() summary {
	if r.damage == nil {
		return r.message.summary()
	}
	s := summary{topic: "damaged", headline: "damaged " + string(r.message.protocol()) + " packet"}
	s.add("damage", text(r.damage.Error()).String())
	return s
}
