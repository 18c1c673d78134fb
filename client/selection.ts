// The types that check `fields` and narrow an answer to it. They follow the given paths alone, so an answer may be
// recursive or very large.

/** The members that any alternative declares by name. */
export type NamesOf<Value> = Value extends object
  ? keyof { [Name in keyof Value as string extends Name ? never : Name]: unknown } & string
  : never

/** What the paths say below the member `Name`. */
type Below<Path, Name> = Path extends `${Name & string}.${infer Rest}` ? Rest : never

/**
 * The valid paths that branch off along `Path`. It is among them if it is valid, and an editor offers the others.
 * `Lists` counts lists within lists, of which a recursive type may have no end.
 */
type PathsAlong<Value, Path, Lists extends unknown[] = []> = [Path] extends [never]
  ? never
  : Value extends readonly unknown[]
    ? Lists['length'] extends 5
      ? never
      : PathsAlong<Value[number], Path, [...Lists, unknown]>
    : PathsThrough<Value, Path, NamesOf<Value>>

type PathsThrough<Value, Path, Name> = Name extends string & keyof Value
  ? Name | `${Name}.${PathsAlong<Value[Name], Below<Path, Name>>}`
  : never

type WithFields<Fields> = {
  /** Only these paths, such as `user.name`. They pass through lists, and Braid makes only the calls that they need. */
  fields?: Fields | undefined
}

export type FieldsOption<Answer, Fields extends readonly string[]> = [Fields[number]] extends [
  PathsAlong<Answer, Fields[number]>,
]
  ? WithFields<Fields>
  : WithFields<readonly PathsAlong<Answer, Fields[number]>[]>

/** The paths that are surely in the list: those written out, and not chosen at run time. */
type SurePaths<Fields, Found = never> = Fields extends readonly [infer Path, ...infer Rest]
  ? SurePaths<Rest, Found | IfSingle<Path>>
  : Found

/** Of several lists, such as those of `isAdmin ? […] : […]`, the paths that one of them may lack. */
type UnsurePaths<Fields, All> = Fields extends readonly [] ? never : Exclude<All, SurePaths<Fields>>

type IfSingle<Path, All = Path> = Path extends unknown ? ([All] extends [Path] ? Path : never) : never

/** `Name`, if one of the paths begins with it. */
type IfChosen<Name, Path> = string extends Name
  ? never
  : Name extends Path
    ? Name
    : [Below<Path, Name>] extends [never]
      ? never
      : Name

type Narrowed<Value, Sure, Any> = Value extends readonly unknown[]
  ? Narrowed<Value[number], Sure, Any>[]
  : Value extends object
    ? Merged<
        { [Name in keyof Value as IfChosen<Name, Sure>]: NarrowedMember<Value[Name], Name, Sure, Any> } & {
          [Name in keyof Value as Exclude<IfChosen<Name, Any>, IfChosen<Name, Sure>>]?: NarrowedMember<
            Value[Name],
            Name,
            Sure,
            Any
          >
        }
      >
    : Value

type NarrowedMember<Value, Name, Sure, Any> = Name extends Sure
  ? Value
  : [Below<Any, Name>] extends [never]
    ? Value
    : Narrowed<
        Value,
        Below<Sure, Name>,
        Below<Any, Name> | (Name extends Any ? PathsAlong<Value, ''> : never)
      >

/** An intersection as one record, which editors show in full. */
export type Merged<Value> = { [Name in keyof Value]: Value[Name] } & {}

/** The answer under `fields`. A path that is chosen at run time may be missing, so its member is optional. */
export type Selected<Answer, Fields extends readonly string[]> = [Fields[number]] extends [never]
  ? Answer
  : Narrowed<Answer, Exclude<Fields[number], UnsurePaths<Fields, Fields[number]>>, Fields[number]>
