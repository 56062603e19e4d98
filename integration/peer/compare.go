package main

import (
	"encoding/json"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

type comparison struct {
	Code string `json:"code"`
	// The error_message of each result, in order.
	NodeTexts    []string `json:"nodeTexts"`
	GatewayTexts []string `json:"gatewayTexts"`
	// The statuses and all other fields are equal, unknown fields too.
	IsRestEqual bool `json:"isRestEqual"`
}

// runComparison makes each call twice: to a node, and to a gateway in front of it.
func runComparison(in *json.Decoder, out *json.Encoder) error {
	var options struct {
		clientOptions
		Gateway string
	}
	if err := in.Decode(&options); err != nil {
		return err
	}
	direct, err := callAll(options.clientOptions)
	if err != nil {
		return err
	}
	options.Address = options.Gateway
	relayed, err := callAll(options.clientOptions)
	if err != nil {
		return err
	}
	comparisons := make([]comparison, len(direct))
	for position := range direct {
		comparisons[position] = compare(direct[position], relayed[position])
	}
	return out.Encode(comparisons)
}

func compare(direct, relayed outcome) comparison {
	nodeTexts, gatewayTexts := direct.takeTexts(), relayed.takeTexts()
	isRestEqual := proto.Equal(direct.status.Proto(), relayed.status.Proto()) &&
		slices.EqualFunc(direct.replies, relayed.replies, proto.Equal)
	return comparison{relayed.status.Code().String(), nodeTexts, gatewayTexts, isRestEqual}
}

// takeTexts removes every error_message from the replies, and returns them.
func (o outcome) takeTexts() []string {
	texts := []string{}
	var visit func(protoreflect.Message)
	visit = func(message protoreflect.Message) {
		fields := message.Descriptor().Fields()
		for position := range fields.Len() {
			field := fields.Get(position)
			value := message.Get(field)
			switch {
			case field.Name() == "error_message":
				texts = append(texts, value.String())
				message.Clear(field)
			case field.Message() == nil || field.IsMap() || !message.Has(field):
			case field.IsList():
				for index := range value.List().Len() {
					visit(value.List().Get(index).Message())
				}
			default:
				visit(value.Message())
			}
		}
	}
	for _, reply := range o.replies {
		visit(reply.ProtoReflect())
	}
	return texts
}
