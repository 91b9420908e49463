# The JAULAB upmixing study, with the focus upmixer added. See README.md.
version: 1
title: {en: "Where are the voices?", es: "¿Dónde están las voces?"}
method: mushra
layout: jaulab
loudness: -23

attribute: {en: Localisation of the voices, es: Localización de las voces}
instructions:
  en: |
    You will hear two or four synthetic voices around you. Grade how closely each version keeps them where the reference has them. Judge only their places and widths.

    80 to 100: no difference that you can hear.
    60 to 80: the voices have moved slightly.
    40 to 60: they have moved, or become a little wider.
    20 to 40: they are far off, clearly wider, or hard to place.
    0 to 20: they are somewhere else entirely, or cannot be placed.
  es: |
    Oirá dos o cuatro voces sintéticas a su alrededor. Puntúe hasta qué punto cada versión las deja donde están en la referencia. Juzgue solo su posición y su anchura.

    De 80 a 100: no oye ninguna diferencia.
    De 60 a 80: las voces se han movido un poco.
    De 40 a 60: se han movido o son algo más anchas.
    De 20 a 40: están lejos de su sitio, son claramente más anchas o cuesta situarlas.
    De 0 a 20: están en otro lugar o no se pueden situar.

words:
  group: {en: Your relation to music, es: Su relación con la música}
groups:
  professional: {en: Professional, es: Profesional}
  amateur: {en: Amateur, es: Aficionado}
  lay: {en: No training, es: Sin formación}
questionnaire:
  - name: years
    label: {en: Years of practice, es: Años de práctica}
    choices:
      under 10: {en: Under 10, es: Menos de 10}
      10 or more: {en: 10 or more, es: 10 o más}
    required: false
  - name: hearing_problems
    label: {en: "Have you had hearing problems?", es: "¿Ha tenido problemas de audición?"}
    choices:
      "no": {en: "No", es: "No"}
      "yes": {en: "Yes", es: Sí}

reference: {panner: nearest, description: Each voice straight to its loudspeaker}
anchors: [spatial]
conditions:
  FOA: {order: 1, decoder: allrad}
  TOA: {order: 3, decoder: allrad}
  DirAC: {order: 1, upmix: dirac}
  HARPEX: {order: 1, upmix: harpex, via_order: 3, decoder: allrad}
  COMPASS: {order: 1, upmix: compass, via_order: 3, decoder: allrad}
  focus: {order: 1, upmix: focus}

# Each voice stands at a loudspeaker. To use your own dry mono recordings, change the four paths.
items:
  - name: scene1
    description: Two voices, on loudspeakers 1 and 5
    sources:
      - {azimuth: -34.4, elevation: -25, file: &first ../../control/demo/voice1.ogg}
      - {azimuth: 12.5, elevation: -15.5, file: &second ../../control/demo/voice2.ogg}
  - name: scene2
    description: Two voices, on loudspeakers 5 and 6
    sources:
      - {azimuth: 12.5, elevation: -15.5, file: *first}
      - {azimuth: 21.3, elevation: 25, file: *second}
  - name: scene3
    description: Two voices, on loudspeakers 6 and 17
    sources:
      - {azimuth: 21.3, elevation: 25, file: *first}
      - {azimuth: -167.5, elevation: -15.5, file: *second}
  - name: scene4
    description: Two voices, on loudspeakers 9 and 22
    sources:
      - {azimuth: 70.7, elevation: 60, file: *first}
      - {azimuth: -83.8, elevation: -60, file: *second}
  - name: scene5
    description: Four voices, on loudspeakers 1, 2, 5 and 6
    sources:
      - {azimuth: -34.4, elevation: -25, file: *first}
      - {azimuth: -25.5, elevation: 15.5, file: *second}
      - {azimuth: 12.5, elevation: -15.5, file: &third ../../control/demo/voice3.ogg}
      - {azimuth: 21.3, elevation: 25, file: &fourth ../../control/demo/voice4.ogg}
  - name: scene6
    description: Four voices, on loudspeakers 3, 7, 14 and 22
    sources:
      - {azimuth: -19.3, elevation: 60, file: *first}
      - {azimuth: 55.6, elevation: -25, file: *second}
      - {azimuth: 154.5, elevation: 15.5, file: *third}
      - {azimuth: -83.8, elevation: -60, file: *fourth}

notes:
  purpose: Whether upmixed first-order Ambisonics can stand in for true third order.
  material: Synthetic speech, in place of the sung voices of the original study.
