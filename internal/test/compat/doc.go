// Package compat holds a baseline of each interface that users depend on, and tests that fail
// if anything in one is changed or removed. The tests read the code and the built program:
//
//	go.txt        the exported Go API
//	proto.txt     the control API's methods and fields
//	commands.txt  commands and flags
//	config.txt    config keys, and the words that they take
//	names.txt     event kinds, defects and drop reasons
//	json.txt      the JSON form of the API's messages
//	decode.txt    the fields of `decode --json`
//	running.txt   a running node's metrics, --json output, and hook input and environment
//	ethernet.txt  the metrics of an Ethernet link
//
// `go test ./internal/test/compat -record` adds what is new.
package compat
