package main

import (
	"crypto/sha256"

	"github.com/onflow/flow/protobuf/go/flow/entities"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// filled gives every field of a message a made-up value, at any depth. Handlers then set those that
// have a meaning, so a reply also carries each field that the product has never heard of.
func filled[M protoadapt.MessageV1](message M) M {
	fill(protoadapt.MessageV2Of(message).ProtoReflect())
	return message
}

func fill(message protoreflect.Message) {
	fields := message.Descriptor().Fields()
	for position := range fields.Len() {
		field := fields.Get(position)
		if field.IsList() {
			list := message.Mutable(field).List()
			list.Append(madeUp(field, list.NewElement()))
		} else {
			message.Set(field, madeUp(field, message.NewField(field)))
		}
	}
}

func madeUp(field protoreflect.FieldDescriptor, empty protoreflect.Value) protoreflect.Value {
	switch field.Kind() {
	case protoreflect.MessageKind:
		fill(empty.Message())
		return empty
	case protoreflect.BytesKind:
		// As long as an id, so that reading the wrong field gives a wrong id, not a refusal.
		digest := sha256.Sum256([]byte(field.FullName()))
		return protoreflect.ValueOfBytes(digest[:])
	case protoreflect.StringKind:
		return protoreflect.ValueOfString(string(field.Name()))
	case protoreflect.BoolKind:
		return protoreflect.ValueOfBool(true)
	case protoreflect.EnumKind:
		return protoreflect.ValueOfEnum(1)
	case protoreflect.Int32Kind:
		return protoreflect.ValueOfInt32(int32(field.Number()))
	case protoreflect.Int64Kind:
		return protoreflect.ValueOfInt64(int64(field.Number()))
	case protoreflect.Uint32Kind:
		return protoreflect.ValueOfUint32(uint32(field.Number()))
	case protoreflect.Uint64Kind:
		// A JavaScript number would round this.
		return protoreflect.ValueOfUint64(1<<63 + uint64(field.Number()))
	}
	panic("no made-up value for " + field.FullName())
}

func eventsOf(tx *transaction) []*entities.Event {
	return mapped([]uint32{0, 1}, func(eventIndex uint32) *entities.Event {
		event := filled(&entities.Event{})
		event.TransactionId, event.TransactionIndex, event.EventIndex = tx.ID, tx.Index, eventIndex
		return event
	})
}
