"""All that the rating page says, in English and Spanish. A definition may replace any phrase."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

Language = Literal["en", "es"]
LANGUAGES = ("en", "es")
Words = Annotated[str, Field(max_length=300)]
Prose = Annotated[str, Field(max_length=20_000)]

PHRASES: dict[str, tuple[str, str]] = {
    "attribute": ("Basic audio quality", "Calidad de audio básica"),
    "welcome": (
        "Your answers are stored under a code, not your name. You may stop at any time.",
        "Sus respuestas se guardan con un código, no con su nombre. Puede parar cuando quiera.",
    ),
    "begin": ("Start as a new listener", "Empezar como oyente nuevo"),
    "have_code": ("Already have a code?", "¿Ya tiene un código?"),
    "use_code": ("Use this code", "Usar este código"),
    "resume": ("Continue as {code}", "Continuar como {code}"),
    "listener": ("Listener {code}", "Oyente {code}"),
    "leave": ("Leave", "Salir"),
    "leave_sure": (
        "Leave now? Finished trials are saved. This one starts afresh when you return.",
        "¿Salir ahora? Las pruebas terminadas están guardadas. Esta empezará de nuevo al volver.",
    ),
    "instructions": ("Instructions", "Instrucciones"),
    "close": ("Close", "Cerrar"),
    "about_you": ("About you", "Sobre usted"),
    "group": ("Your experience of critical listening", "Su experiencia en escucha crítica"),
    "expert": ("Experienced", "Con experiencia"),
    "non_expert": ("Not experienced", "Sin experiencia"),
    "optional": ("optional", "opcional"),
    "familiarise": (
        "Training: excerpt {number} of {count}",
        "Entrenamiento: pasaje {number} de {count}",
    ),
    "familiarise_task": (
        "Play every version, to learn the range of differences. Set a comfortable level. "
        "Nothing is graded yet.",
        "Escuche todas las versiones para conocer la gama de diferencias. Ajuste un nivel cómodo. "
        "Todavía no se puntúa.",
    ),
    "practice": (
        "Practice: these answers do not count",
        "Práctica: estas respuestas no cuentan",
    ),
    "trial": ("Trial {number} of {count}", "Prueba {number} de {count}"),
    "task_mushra": (
        "Grade each sound against the reference. One of them is the reference itself. "
        "A slider moves only while its sound plays.",
        "Puntúe cada sonido respecto a la referencia. Uno de ellos es la propia referencia. "
        "Un control solo se mueve mientras suena su sonido.",
    ),
    "task_multiple": (
        "Grade each sound. A slider moves only while its sound plays.",
        "Puntúe cada sonido. Un control solo se mueve mientras suena su sonido.",
    ),
    "task_single": ("Play the sound, then grade it.", "Escuche el sonido y puntúelo."),
    "task_paired": (
        "Play both, then grade B compared with {first}.",
        "Escuche ambos y puntúe B en comparación con {first}.",
    ),
    "task_triple": (
        "Either B or C is the reference itself. Give that one the top grade, and grade the other. "
        "A slider moves only while its sound plays.",
        "B o C es la propia referencia. Dele la nota máxima y puntúe el otro. "
        "Un control solo se mueve mientras suena su sonido.",
    ),
    "task_abx": ("X is either A or B. Which is it?", "X es A o B. ¿Cuál es?"),
    "task_prefer": ("Play both. Which is better?", "Escuche ambos. ¿Cuál es mejor?"),
    "task_identify": (
        "Either A or B is the reference itself. Which is it?",
        "A o B es la propia referencia. ¿Cuál es?",
    ),
    "reference": ("Reference", "Referencia"),
    "the_reference": ("the reference", "la referencia"),
    "play": ("Play {label}", "Escuchar {label}"),
    "playing": ("playing", "sonando"),
    "heard": ("heard", "oído"),
    "grade": ("Grade of {label}", "Nota de {label}"),
    "your_answer": ("Your answer", "Su respuesta"),
    "undecided": ("Cannot tell", "No lo sé"),
    "stop": ("Stop", "Parar"),
    "loop": ("Loop", "Bucle"),
    "loop_start": ("Start of the loop", "Inicio del bucle"),
    "loop_end": ("End of the loop", "Final del bucle"),
    "whole": ("Whole excerpt", "Pasaje entero"),
    "level": ("Level", "Nivel"),
    "level_locked": ("Level (fixed for this trial)", "Nivel (fijo en esta prueba)"),
    "softer": ("Softer", "Más bajo"),
    "louder": ("Louder", "Más alto"),
    "comment": ("Comment (optional)", "Comentario (opcional)"),
    "next": ("Continue", "Continuar"),
    "submit": ("Save and continue", "Guardar y continuar"),
    "to_hear": ("Still to play: {labels}", "Falta escuchar: {labels}"),
    "to_grade": ("Still to grade: {labels}", "Falta puntuar: {labels}"),
    "to_top": (
        "One sound is the reference, so at least one must get {top}.",
        "Un sonido es la referencia, así que al menos uno debe recibir {top}.",
    ),
    "to_choose": ("Choose an answer.", "Elija una respuesta."),
    "to_answer": ("Please answer: {label}", "Responda, por favor: {label}"),
    "keys_play": (
        "Keys: a sound's number or letter, or ← →, to play",
        "Teclas: número o letra de un sonido, o ← →, para oírlo",
    ),
    "keys_reference": ("R for the reference", "R para la referencia"),
    "keys_answer": ("↑ ↓ to answer", "↑ ↓ para responder"),
    "keys_stop": ("Space to stop", "Espacio para parar"),
    "keys_next": ("Enter to continue", "Intro para continuar"),
    "midi": ("Use MIDI faders", "Usar faders MIDI"),
    "midi_ready": ("MIDI: {names}", "MIDI: {names}"),
    "midi_none": ("MIDI: no controller found", "MIDI: no hay controlador"),
    "midi_refused": (
        "MIDI needs the browser's permission, and a page opened on the computer that plays.",
        "MIDI necesita permiso del navegador, y abrir la página en el ordenador que reproduce.",
    ),
    "rest": ("Time for a break", "Es hora de descansar"),
    "rest_text": (
        "You have listened for {minutes} min. Please rest for as long. Your answers are saved.",
        "Ha escuchado durante {minutes} min. Descanse otro tanto. Sus respuestas están guardadas.",
    ),
    "done": ("Thank you", "Gracias"),
    "done_text": (
        "The test is over, and your answers are saved. Your code is {code}.",
        "La prueba ha terminado y sus respuestas están guardadas. Su código es {code}.",
    ),
    "finish": ("Finish", "Terminar"),
    "offline": (
        "Connection lost. Finished trials are saved; this page resumes by itself.",
        "Sin conexión. Las pruebas terminadas están guardadas; la página se reanuda sola.",
    ),
    "no_sound": (
        "The sound has been shut off. Please call the experimenter.",
        "El sonido se ha cortado. Avise a la persona responsable.",
    ),
    "not_saved": (
        "This is not saved yet. Keep the page open, call the experimenter, then try again.",
        "Aún no se ha guardado. Deje la página abierta, avise a la persona responsable y vuelva a "
        "intentarlo.",
    ),
    "fault": (
        "That could not be done. Please call the experimenter, then try again.",
        "No se ha podido hacer. Avise a la persona responsable y vuelva a intentarlo.",
    ),
    "bad_code": (
        "A code is up to 4 letters and then a number, such as L07.",
        "Un código tiene hasta 4 letras y después un número, como L07.",
    ),
    "code_finished": ("{code} has already finished this test.", "{code} ya terminó esta prueba."),
    "code_outdated": (
        "The test has changed since {code} began it. Please call the experimenter.",
        "La prueba ha cambiado desde que {code} la empezó. Avise a la persona responsable.",
    ),
    "not_now": ("That is not possible at this point.", "Eso no es posible en este momento."),
}


def phrases(language: Language, own: dict[str, str]) -> dict[str, str]:
    return {key: both[LANGUAGES.index(language)] for key, both in PHRASES.items()} | own
