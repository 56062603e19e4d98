// The test peer speaks Flow's published protobuf definitions over grpc-go. The nodes' behaviour is our own.
//
// Each command reads JSON values from stdin and prints JSON lines. integration/support/go-peer.ts drives it.
package main

import (
	"encoding/json"
	"fmt"
	"os"
)

var commands = map[string]func(in *json.Decoder, out *json.Encoder) error{
	"access":      runAccessNode,
	"execution":   runExecutionNode,
	"call":        runCalls,
	"compare":     runComparison,
	"descriptors": printDescriptors,
}

func main() {
	if len(os.Args) != 2 || commands[os.Args[1]] == nil {
		fmt.Fprintln(os.Stderr, "usage: go-peer access|execution|call|compare|descriptors")
		os.Exit(2)
	}
	in := json.NewDecoder(os.Stdin)
	// A misspelt option would otherwise leave a test running without it.
	in.DisallowUnknownFields()
	if err := commands[os.Args[1]](in, json.NewEncoder(os.Stdout)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
