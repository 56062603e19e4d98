package main

import (
	"encoding/json"

	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
)

// printDescriptors prints a FileDescriptorSet of every definition that is linked in, Flow's among them.
func printDescriptors(_ *json.Decoder, out *json.Encoder) error {
	set := &descriptorpb.FileDescriptorSet{}
	for file := range protoregistry.GlobalFiles.RangeFiles {
		set.File = append(set.File, protodesc.ToFileDescriptorProto(file))
	}
	return out.Encode(asJSON{set})
}
